/** Keeps the faults of a caller's listeners apart from those of a connection. */

/** What `listener` throws is an uncaught exception. On a stream, it would pass for the peer's fault. */
export function runListener(listener: () => unknown): void {
  try {
    listener()
  } catch (error) {
    queueMicrotask(() => {
      throw error
    })
  }
}
