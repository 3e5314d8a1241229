/** The positions of nodes in a feed's tree, where block `i` is node `2 * i`. */

/** The node over `width` blocks from `start`. The width is a power of two, and divides the start. */
export function nodeOver(start: number, width: number): number {
  return 2 * start + width - 1
}

export function blocksUnder(node: number): [start: number, end: number] {
  let width = 1
  while ((node + 1) % (2 * width) === 0) width *= 2
  const start = (node + 1 - width) / 2
  return [start, start + width]
}

/** The fewest nodes that cover exactly the blocks from `start` up to `end`, left to right. */
export function cover(start: number, end: number): number[] {
  const nodes: number[] = []
  for (let next = start; next < end;) {
    let width = 1
    while (next % (2 * width) === 0 && next + 2 * width <= end) width *= 2
    nodes.push(nodeOver(next, width))
    next += width
  }
  return nodes
}
