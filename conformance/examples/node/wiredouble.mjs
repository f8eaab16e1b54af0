// A helper to copy into your own tests. It needs the wiredouble program on PATH.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";

/**
 * Starts an emulator, which is verified and stopped when the test `t` ends. The result has `uri`,
 * `path`, `host`, `port` and `secret_file`, and `do` for requests.
 *
 * @param {import("node:test").TestContext} t
 * @param {"agent" | "varnish" | "vici"} protocol
 * @param {...string} flags
 */
export async function serve(t, protocol, ...flags) {
  const child = spawn("wiredouble", ["serve", protocol, "--control", "stdio", ...flags], {
    stdio: ["pipe", "pipe", "inherit"],
  });
  await once(child, "spawn");
  const exit = once(child, "exit");
  t.after(async () => {
    child.stdin.end();
    const [status] = await exit;
    if (status !== 0) throw new Error(`wiredouble ended with status ${status}`);
  });
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  const read = async () => {
    const { done, value } = await lines.next();
    if (done) throw new Error("wiredouble has ended");
    return JSON.parse(value);
  };
  return {
    ...(await read()),
    /** Resolves to the result, once the action has had its effect. */
    async do(/** @type {string} */ action, keys = {}) {
      child.stdin.write(`${JSON.stringify({ do: action, ...keys })}\n`);
      const { result, error } = await read();
      if (error !== undefined) throw new Error(error);
      return result;
    },
  };
}
