/** Keeps keys out of messages. */

/** A little shorter than a key, since one with a character missing is still a secret. */
const KEY_LIKE = /[0-9a-f]{56,}|[ybndrfg8ejkmcpqxot1uwisza345h769]{48,}/gi
/** The two places in which a message has a discovery key, which is no secret. */
const BEFORE_DISCOVERY_KEY = /(?:discovery key: |cores[/\\]\w\w[/\\]\w\w[/\\])$/

/** `text` with `[key]` for anything that looks like one. Paths and URLs are often named after keys. */
export function withoutKeys(text: string): string {
  return text.replace(KEY_LIKE, (match, at: number) =>
    BEFORE_DISCOVERY_KEY.test(text.slice(0, at)) ? match : '[key]'
  )
}
