import assert from "node:assert/strict";
import { connect } from "node:net";
import test from "node:test";

import { serve } from "./wiredouble.mjs";

const [EVENT_REGISTER, EVENT_CONFIRM, EVENT] = [3, 5, 7];

// The code under test: just enough of VICI to listen for one event.
async function* listen(path, event) {
  const socket = connect(path);
  const packet = Buffer.from([EVENT_REGISTER, event.length, ...Buffer.from(event)]);
  socket.write(Buffer.from([0, 0, 0, packet.length, ...packet]));
  let held = Buffer.alloc(0);
  for await (const chunk of socket) {
    held = Buffer.concat([held, chunk]);
    while (held.length >= 4 && held.length >= 4 + held.readUInt32BE()) {
      const end = 4 + held.readUInt32BE();
      yield { type: held[4], body: held.subarray(5, end) };
      held = held.subarray(end);
    }
  }
}

test("a listener hears that the peer has hung up", async (t) => {
  const charon = await serve(t, "vici", "--strict", "--fault", "split");
  const [first, second] = await charon.do("seed_tunnels", { connection: "office", count: 2 });
  const packets = listen(charon.path, "ike-updown");
  assert.equal((await packets.next()).value.type, EVENT_CONFIRM);

  await charon.do("peer_deletes", { ike_sa: first });

  const { type, body } = (await packets.next()).value;
  assert.equal(type, EVENT);
  assert.ok(body.includes("office"));
  const left = await charon.do("sas");
  assert.deepEqual(
    left.map((sa) => sa.id),
    [second],
  );
  await packets.return();
});
