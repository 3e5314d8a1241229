// Draws the ratios to stock as an SVG bar chart that reads on a light page and on a dark one.
import { times } from './tables.js'

const [WIDTH, LABELS, VALUES, TOP, ROW] = [860, 270, 170, 56, 26]

/** `bars` are `{ title, ratio, figure }`. The scale is logarithmic, from stock's speed on. */
export function chart(bars) {
  const most = Math.max(10, ...bars.map(({ ratio }) => ratio))
  const x = (ratio) =>
    Math.round(LABELS + ((WIDTH - LABELS - VALUES) * Math.log(Math.max(1, ratio))) / Math.log(most))
  const bottom = TOP + ROW * bars.length
  const grid = [1, 2, 5, 10, 20, 50, 100]
    .filter((ratio) => ratio <= most)
    .flatMap((ratio) => [
      `<path d="M${x(ratio)} ${TOP - 6}V${bottom}" stroke="#d0d7de"/>`,
      `<text x="${x(ratio)}" y="${bottom + 18}" text-anchor="middle" fill="#57606a">${ratio === 1 ? 'stock' : `${ratio}×`}</text>`
    ])
  const rows = bars.flatMap(({ title, ratio, figure }, position) => {
    const y = TOP + ROW * position
    return [
      `<text x="${LABELS - 10}" y="${y + 14}" text-anchor="end">${title}</text>`,
      `<rect x="${LABELS}" y="${y}" width="${Math.max(1, x(ratio) - LABELS)}" height="18" fill="#c4501b"/>`,
      `<text x="${x(ratio) + 8}" y="${y + 14}"><tspan font-weight="bold">${times(ratio)}</tspan> <tspan fill="#57606a">${figure}</tspan></text>`
    ]
  })
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 34}" font-family="system-ui, sans-serif" font-size="13" fill="#1f2328">`,
    '<rect width="100%" height="100%" rx="6" fill="#fff"/>',
    '<text x="16" y="28" font-size="15" font-weight="bold">Ferrocore, as a multiple of the faster of Hypercore 10 and 11 (logarithmic)</text>',
    ...grid,
    ...rows,
    '</svg>\n'
  ].join('\n')
}
