// Adapter for `node-varnish`, from npm. It takes whole lines, so it has no `quoting`.
const fs = require('fs');
const readline = require('readline');
const { VarnishClient } = require('node-varnish');

let client;
let report = () => {};

function perform(request) {
  return new Promise((resolve) => {
    report = resolve;
    if (request.op === 'hello') {
      resolve({ version: 1, name: 'node-varnish', capabilities: ['authenticate', 'call'] });
    } else if (request.op === 'authenticate') {
      // The library takes the secret as text, and adds the final LF itself.
      const secret = fs.readFileSync(request.secret_file, 'utf8').replace(/\n$/, '');
      client = new VarnishClient(request.host, request.port, secret);
      client.on('ready', () => report({ result: null }));
      client.on('error', (error) => report({ error: String(error) }));
      client.on('close', () => report({ error: 'closed' }));
    } else {
      client.run_cmd(request.words.join(' '), (error, status, body) => {
        resolve(error ? { error: String(error) } : { result: { status, body } });
      });
    }
  });
}

(async () => {
  for await (const line of readline.createInterface({ input: process.stdin })) {
    console.log(JSON.stringify(await perform(JSON.parse(line))));
  }
  process.exit(0);
})();
