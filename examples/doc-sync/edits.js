// Edits as a user writes them: `name=value` sets, `name+=value` adds to a list, `name=` deletes.

/** An edit that was refused, and has changed nothing. */
export class BadEdit extends Error {}

/**
 * A value is JSON, or else a string.
 * @param {string} text
 * @returns {(fields: import('./document.js').Fields) => void}
 */
export function parseEdit(text) {
  const [, name, operator, source] = /^([a-z][\w-]*)(\+?=)(.*)$/is.exec(text) ?? []
  if (!name) throw new BadEdit(`"${text}" is not name=value, name+=value or name=`)
  const value = parseValue(source)
  return (fields) => {
    const list = fields[name]
    if (operator === '=' && source === '') delete fields[name]
    else if (operator === '=') fields[name] = value
    else if (list === undefined) fields[name] = [value]
    else if (Array.isArray(list)) list.push(value)
    else throw new BadEdit(`Cannot add to ${name}, which is not a list`)
  }
}

/**
 * @param {string} source
 * @returns {unknown}
 */
function parseValue(source) {
  try {
    return JSON.parse(source)
  } catch {
    return source
  }
}
