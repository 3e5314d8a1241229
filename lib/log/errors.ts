/** Coded errors, of the class that Hypercore's users already check for. */

import { load } from './packages.js'

/** Every `code` that an error from Ferrocore can have. */
export type ErrorCode =
  | 'BAD_ARGUMENT'
  | 'BLOCK_NOT_AVAILABLE'
  | 'DECODING_ERROR'
  | 'ELOCKED'
  | 'ERR_ASSERTION'
  | 'INTERNAL_ERROR'
  | 'INVALID_ARCHIVE'
  | 'INVALID_CAPABILITY'
  | 'INVALID_CHECKSUM'
  | 'INVALID_OPERATION'
  | 'INVALID_PROOF'
  | 'INVALID_SIGNATURE'
  | 'OPLOG_CORRUPT'
  | 'READ_FAILED'
  | 'REQUEST_CANCELLED'
  | 'REQUEST_TIMEOUT'
  | 'SESSION_CLOSED'
  | 'SESSION_NOT_WRITABLE'
  | 'SNAPSHOT_NOT_AVAILABLE'
  | 'STORAGE_CONFLICT'
  | 'STORAGE_EMPTY'
  | 'UNSUPPORTED_FORMAT'
  | 'WRITE_FAILED'

/** An error with a stable code. */
export interface FeedError extends Error {
  /** What kind of thing went wrong. */
  code: ErrorCode
  /** The feed that it went wrong with, if that is known. */
  discoveryKey: Buffer | null
}

/** The class that `hypercore-errors` exports. It has a factory for each of its codes. */
export type ErrorClass = (new (
  message: string,
  code: string,
  caller?: unknown,
  discoveryKey?: Buffer | null
) => FeedError) &
  Record<Uppercase<string>, (message?: string, discoveryKey?: Buffer | null) => FeedError>

export const HypercoreError = load<ErrorClass>('hypercore-errors')

export function coded(code: ErrorCode, message: string, discoveryKey?: Buffer | null): FeedError {
  return new HypercoreError(message, code, coded, discoveryKey)
}

/** The addon reports `CODE: message`. Without a code, it refused an argument's type. */
export function fromAddon(report: unknown, discoveryKey?: Buffer | null): FeedError {
  if (report instanceof HypercoreError) return report
  const text = messageOf(report)
  const match = /^([A-Z_]+): (.*)$/s.exec(text)
  return coded((match?.[1] as ErrorCode) ?? 'BAD_ARGUMENT', match?.[2] ?? text, discoveryKey)
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}

/** For a rejection that reaches the caller by another way. */
export function ignore(): void {}
