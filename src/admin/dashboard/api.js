// The admin API's shapes, and calls to it with the token.

/**
 * @typedef {"static" | "burst" | "dynamic"} Tier
 * @typedef {{entries: number, bytes: number, hits: number, lifetime_seconds: number}} Holding
 * @typedef {{hits: number, connected: boolean, breaker_open: boolean, errors: number,
 *   undelivered: number, trouble?: string | null, silent?: unknown[]}} Fleet
 * @typedef {{action: "invalidate" | "predict" | "ignore", total: number, predicted: number,
 *   spared_hits: number}} Writes
 * @typedef {{state: "starting" | "quiet" | "restless" | "failing", looks: number, changes: number,
 *   extended_hits: number, last_change: string | null, error: string | null}} Watch
 * @typedef {{compared: number, differed: number, data_changed: number, wrongly_shared: number,
 *   differs_by: string[]}} Audit
 * @typedef {{id: string, message: string, settings: Record<string, unknown>}} Advice
 * @typedef {{requests: number, hits: number, misses: number, bypasses: number, hit_ratio: number,
 *   stale_hits: number, backend_requests: number, backend_errors: number,
 *   backend_seconds_saved: number, refreshes: number, shed: number, waiting: number,
 *   searches: {hits: number, misses: number, hit_ratio: number}, shadow: boolean, audit: Audit,
 *   writes?: Writes, writes_settling?: number, watch?: Watch | null,
 *   tiers: Record<Tier, Holding>, memory: {used: number, budget: number},
 *   not_cached: Record<string, number>, fleet: Fleet | null, engine: string,
 *   upstreams: {url: string, up: boolean, in_flight: number}[], uptime_seconds: number}} Stats
 * @typedef {{query: string, active: boolean, rule: string, start: string, end: string | null,
 *   count: number, peak: number, expected: number, counts: number[],
 *   age_seconds: number | null}} Burst
 * @typedef {{query: string, count: number, tier: Tier | null, variant: string}} Top
 * @typedef {{version: string, demo: boolean, burst_window_seconds: number,
 *   reasons: Record<string, string>}} About
 * @typedef {{outcome: string, reason?: string, explanation: string, key?: string,
 *   tier: Tier | null, age: number | null, ttl: number | null,
 *   normalized?: {method: string, target: string, text: string, body: string | null,
 *     headers: Record<string, string>, credentials: string[]},
 *     folding?: string, outdated_by?: string,
 *     variants?: {differs_by: string[], age: number}[]}} Explanation
 * @typedef {{path: string, case: boolean, spacing: boolean, why: string}} Folding
 * @typedef {{purged: number, fleet?: "delivered" | "pending"}} Purged
 */

const TOKEN = "rafaga-token";
const READ_MS = 4000;
// A purge answers only once it has counted every entry.
const WRITE_MS = 60000;

/** The proxy answered, and said no. */
export class Refusal extends Error {
  /** @param {number} status @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** @param {string} token */
export function keepToken(token) {
  sessionStorage.setItem(TOKEN, token);
}

/** @returns {boolean} whether there was one */
export function dropToken() {
  const had = sessionStorage.getItem(TOKEN) !== null;
  sessionStorage.removeItem(TOKEN);
  return had;
}

/**
 * @template T
 * @param {string} path relative, so that the page also works under another proxy's prefix
 * @param {object} [body] makes it a POST
 * @returns {Promise<T>}
 */
export async function call(path, body) {
  const token = sessionStorage.getItem(TOKEN);
  const response = await fetch(path, {
    method: body ? "POST" : "GET",
    body: body && JSON.stringify(body),
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    signal: AbortSignal.timeout(body ? WRITE_MS : READ_MS),
  });
  if (response.ok) return response.json();
  const answer = await response.json().catch(() => null);
  throw new Refusal(response.status, answer?.error ?? `status ${response.status}`);
}
