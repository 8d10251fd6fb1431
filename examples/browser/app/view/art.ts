type Palette = readonly [sky: string, glow: string, light: string, ground: string]

const palettes: ReadonlyArray<Palette> = [
  ["#2b1655", "#f0643c", "#ffd98a", "#1c0f33"],
  ["#06283d", "#2a9d9a", "#e6f7e9", "#041a29"],
  ["#b8402e", "#f6b352", "#fff3d1", "#47161a"],
  ["#141c4d", "#6f86e0", "#f3ecff", "#0c1030"],
  ["#4d1240", "#ef6f8e", "#ffe0c7", "#260a26"],
  ["#12352b", "#a9bd62", "#fbf3c4", "#0a211c"],
  ["#25607f", "#f0c9a0", "#fffaf0", "#12293d"]
]

const shape = (tag: string, attributes: Record<string, string | number>): SVGElement => {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag)
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, String(value))
  return node
}

const times = <A>(length: number, make: (index: number) => A) => Array.from({ length }, (_, index) => make(index))

/** A poster's picture. The same number always gives the same one. */
export const art = (id: number): SVGElement => {
  let seed = id * 7919 + 13
  const between = (low: number, high: number) =>
    low + ((seed = (seed * 48271) % 2147483647) / 2147483647) * (high - low)
  const [sky, glow, light, ground] = palettes[(id + 6) % palettes.length]!
  const stars = times(22, () =>
    shape("circle", { cx: between(0, 200), cy: between(0, 150), r: between(0.3, 1), fill: light, opacity: 0.7 })
  )
  const [cx, cy, r] = [between(65, 135), between(85, 120), between(28, 46)]
  const layers = (edge: (y: number) => string) =>
    times(4, (n) =>
      shape("path", { d: `M-20 300V${150 + n * 24}${edge(150 + n * 24)}V300Z`, fill: ground, opacity: 0.3 + n * 0.2 })
    )

  const scenes = [
    // Waves
    () => layers((y) => `V${y + 8}${`q15 ${between(-12, -7)} 30 0t30 0`.repeat(5)}`),
    // A ringed planet
    () => [
      ...times(3, (n) =>
        shape("ellipse", {
          cx,
          cy,
          rx: r + 24 + n * 11,
          ry: 10 + n * 5,
          fill: "none",
          stroke: n === 1 ? glow : light,
          "stroke-width": 1.5,
          transform: `rotate(-22 ${cx} ${cy})`
        })
      ),
      shape("path", { d: `M${cx - r} ${cy}a1 1 0 0 1 ${2 * r} 0`, fill: light, transform: `rotate(-22 ${cx} ${cy})` }),
      shape("circle", { cx: 100, cy: 440, r: 240, fill: ground })
    ],
    // A skyline
    () => layers((y) => times(14, () => `V${y + between(-34, 14)}h${between(16, 26)}`).join("")),
    // Dunes
    () => layers((y) => `C60 ${y + between(-50, 30)} 130 ${y + between(-30, 50)} 220 ${y + between(-25, 15)}`),
    // Peaks
    () =>
      layers((y) =>
        times(7, (n) => `L${n * 38 + between(-10, 10)} ${y + (n % 2 ? between(-40, -12) : between(0, 18))}`).join("")
      )
  ]

  const picture = shape("svg", { class: "art", viewBox: "0 0 200 300", "aria-hidden": "true" })
  picture.style.background = `linear-gradient(${sky}, ${glow} 68%)`
  picture.append(
    ...stars,
    ...times(3, (n) => shape("circle", { cx, cy, r: r + n * 15, fill: light, opacity: n === 0 ? 1 : 0.1 })),
    ...scenes[id % scenes.length]!()
  )
  return picture
}
