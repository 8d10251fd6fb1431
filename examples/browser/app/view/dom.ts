import { Effect, type Scope, Stream } from "effect"

/** Makes an element. A string among its children becomes a text node, so nothing is ever parsed as HTML. */
export const element = <Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Record<string, string> = {},
  ...children: Array<Node | string>
): HTMLElementTagNameMap[Tag] => {
  const node = document.createElement(tag)
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value)
  node.append(...children)
  return node
}

export const events = (target: EventTarget, type: string) => Stream.fromEventListener<Event>(target, type)

/** Calls `show` with each value, in the background, until the scope closes. */
export const watch = <A, R>(
  values: Stream.Stream<A, never, R>,
  show: (value: A) => void
): Effect.Effect<unknown, never, R | Scope.Scope> =>
  Effect.forkScoped(Stream.runForEach(values, (value) => Effect.sync(() => show(value))))

/** Waits until `target` is within a short scroll of the screen. */
export const nearScreen = (target: Element): Effect.Effect<void> =>
  Effect.async((resume) => {
    const observer = new IntersectionObserver(
      (entries) => {
        if (!entries.some((entry) => entry.isIntersecting)) return
        observer.disconnect()
        resume(Effect.void)
      },
      { rootMargin: "200px" }
    )
    observer.observe(target)
    return Effect.sync(() => observer.disconnect())
  })

export const brand = () => element("p", { class: "brand" }, element("img", { src: "/icon.svg", alt: "" }), "Late Reel")
