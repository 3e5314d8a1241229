/** Lays out the examples that end each help page. */

export function examples(...commands: string[]): string {
  return ['\nExamples:', ...commands.map((command) => `  $ ${command}`)].join('\n')
}
