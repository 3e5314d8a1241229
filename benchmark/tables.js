// Figures as Markdown.

export const round = (number) => Number(number.toPrecision(3)).toLocaleString('en')
export const times = (ratio) => `${ratio.toFixed(1)}×`
export const percent = (share) => `${Math.round(100 * share)}%`

/** `rate` counts blocks a second. Large ones are shown as bytes. */
export function speed({ rate, size }) {
  return size < 1024 ? `${round(rate)} /s` : `${round((rate * size) / 2 ** 20)} MiB/s`
}

export function heading(title, ...columns) {
  console.log(`\n### ${title}\n`)
  row(...columns)
  row(...columns.map((_, position) => (position === 0 ? '---' : '--:')))
}

export function row(...cells) {
  console.log(`| ${cells.join(' | ')} |`)
}
