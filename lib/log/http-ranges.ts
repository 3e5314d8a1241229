/** Ranges of bytes: merging near ones, and reading those that a server sends. */

/** The bytes from `start` up to, and without, `end`. */
export interface ByteRange {
  start: number
  end: number
}

/** What a `Content-Range` says: a range, and the size of the whole file. */
export interface ContentRange extends ByteRange {
  size: number
}

/** Some bytes of a file. */
export interface Part {
  start: number
  bytes: Buffer
}

const CONTENT_RANGE = /^bytes[ =](\d{1,15})-(\d{1,15})\/(\d{1,15})$/i
const MULTIPART = /^multipart\/byteranges\s*;\s*boundary="?([^";]+)/i

/** The fewest ranges that cover `ranges` and bridge no gap of more than `gap` bytes, in order. */
export function coalesce(ranges: ByteRange[], gap: number): ByteRange[] {
  const merged: ByteRange[] = []
  for (const { start, end } of ranges.toSorted((left, right) => left.start - right.start)) {
    const last = merged.at(-1)
    if (last && start - last.end <= gap) last.end = Math.max(last.end, end)
    else merged.push({ start, end })
  }
  return merged
}

export function formatRanges(ranges: ByteRange[]): string {
  return `bytes=${ranges.map(({ start, end }) => `${start}-${end - 1}`).join(',')}`
}

export function parseContentRange(field = ''): ContentRange | null {
  const [, start, last, size] = (CONTENT_RANGE.exec(field.trim()) ?? []).map(Number)
  return start <= last && last < size ? { start, end: last + 1, size } : null
}

/** The boundary that a `Content-Type` names, if the reply has several ranges. */
export function boundaryOf(field = ''): string | null {
  return MULTIPART.exec(field)?.[1].trim() ?? null
}

/** The parts of a `multipart/byteranges` body, up to the first that is not of a file of `size`. */
export function parseParts(body: Buffer, boundary: string, size: number): Part[] {
  const parts: Part[] = []
  // A part is passed over by its length, since its bytes may hold the boundary.
  for (let at = 0; (at = body.indexOf(`--${boundary}`, at)) >= 0;) {
    const fieldsEnd = body.indexOf('\r\n\r\n', at)
    const fields = body.toString('latin1', at, Math.max(at, fieldsEnd))
    const range = parseContentRange(/^content-range:(.*)$/im.exec(fields)?.[1])
    if (range?.size !== size) break
    at = fieldsEnd + 4 + range.end - range.start
    parts.push({ start: range.start, bytes: body.subarray(fieldsEnd + 4, at) })
  }
  return parts
}

/** The bytes of `range`, if one of `parts` has them all. */
export function slice(parts: Part[], { start, end }: ByteRange): Buffer | undefined {
  const part = parts.find((part) => part.start <= start && end <= part.start + part.bytes.length)
  return part?.bytes.subarray(start - part.start, end - part.start)
}
