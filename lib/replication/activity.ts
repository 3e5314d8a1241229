/** Whether a feed counts as downloading. Two peers that both do not, close their channel. */

export class Activity {
  downloading = false
  #handles = 0
  #linger: NodeJS.Timeout | null = null

  /** The feed goes on downloading for `lingerMs` after its last active handle, in case another comes. */
  constructor(
    private readonly lingerMs: number,
    private readonly onChange: (hasStarted: boolean) => void
  ) {}

  get isLingering(): boolean {
    return this.#linger !== null
  }

  /** Counts active handles in or out. */
  add(count: number): void {
    const wasActive = this.#handles > 0
    this.#handles += count
    if (wasActive === this.#handles > 0) return
    this.stop()
    if (this.#handles > 0 || this.lingerMs === 0) return this.#set(this.#handles > 0)
    this.#linger = setTimeout(() => this.#set(false), this.lingerMs).unref()
    this.onChange(false)
  }

  stop(): void {
    if (this.#linger !== null) clearTimeout(this.#linger)
    this.#linger = null
  }

  #set(downloading: boolean): void {
    const hasStarted = downloading && !this.downloading
    this.#linger = null
    this.downloading = downloading
    this.onChange(hasStarted)
  }
}
