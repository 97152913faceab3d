// A Modbus TCP server of the modbus-serial package, on loopback. It holds registers, and nothing else.
// Usage: node modbus_device.js PORT. Each line on standard input is a JSON command, and gets a line of JSON back.
const readline = require("readline");
const { ServerTCP } = require("modbus-serial");

let units = {}; // by id: holding and input (address: word), ignored (addresses), silent, writes

function refuse(code) {
  throw Object.assign(new Error("refused"), { modbusErrorCode: code });
}

function answering(work) {
  return (...given) => {
    const done = given.pop(), unit = units[given.pop()];
    if (unit && unit.silent) return;
    let result;
    try {
      result = work(unit || refuse(11), ...given);
    } catch (error) {
      return done(error);
    }
    done(null, result);
  };
}

const read = (table, first, count) => Array.from({ length: count }, (_, n) => table[first + n] ?? refuse(2));

function write(unit, first, words) {
  read(unit.holding, first, words.length);
  unit.writes.push([first, words]);
  words.forEach((word, n) => unit.ignored.includes(first + n) || (unit.holding[first + n] = word));
}

// The package tells a callback by the number of a function's parameters.
const [holding, input, written] = [(u, a, n) => read(u.holding, a, n), (u, a, n) => read(u.input, a, n), write].map(answering);
const vector = {
  getMultipleHoldingRegisters: (address, count, id, done) => holding(address, count, id, done),
  getMultipleInputRegisters: (address, count, id, done) => input(address, count, id, done),
  getHoldingRegister: (address, id, done) => holding(address, 1, id, (error, words) => done(error, words && words[0])),
  getInputRegister: (address, id, done) => input(address, 1, id, (error, words) => done(error, words && words[0])),
  setRegisterArray: (address, words, id, done) => written(address, words, id, done),
};

const server = new ServerTCP(vector, { host: "127.0.0.1", port: Number(process.argv[2]) });
server.on("initialized", () => console.log("{}"));

readline.createInterface({ input: process.stdin }).on("close", () => process.exit()).on("line", (line) => {
  const { id, reset, hangUp, holding, ...changes } = JSON.parse(line);
  if (reset) units = {};
  if (hangUp) server.socks.forEach((_, socket) => socket.destroy());
  if (id !== undefined) {
    units[id] ??= { holding: {}, input: {}, ignored: [], silent: false, writes: [] };
    Object.assign(units[id], changes);
    Object.assign(units[id].holding, holding);
  }
  console.log(JSON.stringify({ ...units[id], connections: server.socks.size }));
});
