// An operator's back end, on a strict `ocpp-rpc` server on loopback. It prints its port, and then answers each line of
// standard input with a line.
const readline = require("node:readline");
const { RPCServer } = require("ocpp-rpc");

const [password] = process.argv.slice(2);
const server = new RPCServer({ protocols: ["ocpp1.6", "ocpp2.0.1"], strictMode: true });
const [clients, calls, faults] = [{}, {}, []];
let transactions = 500;

server.auth((accept, reject, handshake) => (`${handshake.password}` === password ? accept() : reject(401)));
server.on("client", (client) => {
  clients[client.identity] = client;
  client.on("badMessage", () => faults.push("a reply to nothing, or a bad frame"));
  client.on("strictValidationFailure", (event) => faults.push(event.method));
  client.handle(({ method, params }) => {
    (calls[client.identity] ??= []).push([method, params]);
    const idTagInfo = { status: params.idTag === "STOLEN" ? "Blocked" : "Accepted" };
    const answers = {
      BootNotification: () => ({ status: "Accepted", interval: 900, currentTime: new Date().toISOString() }),
      Authorize: () => ({ idTagInfo }),
      StartTransaction: () => ({ idTagInfo, transactionId: ++transactions }),
    };
    return answers[method]?.() ?? {};
  });
});

const commands = {
  read: () => ({ calls, faults }),
  call: ({ id, method, params }) => clients[id].call(method, params),
  drop: ({ id }) => clients[id].close({ force: true }),
};

(async () => {
  const listener = await server.listen(0, "127.0.0.1");
  console.log(JSON.stringify(listener.address().port));
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const { command, ...keys } = JSON.parse(line);
    console.log(JSON.stringify((await commands[command](keys)) ?? {}));
  }
  process.exit(0);
})();
