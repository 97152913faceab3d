// Chargers and their vehicles, on strict `ocpp-rpc` clients. They read profiles as the standard says, and keep their
// billing messages until those are answered. Each line of standard input is a command, and gets a line in reply.
// Time passes only in `step`, so a test can make hours go by.
const readline = require("node:readline");
const { RPCClient, createRPCError } = require("ocpp-rpc");

const VOLTS = 230;
const chargers = new Map();
let now = 0;
let received = 0;
let highest = 0; // the most that the obeying vehicles have drawn together on one phase

const iso = (seconds) => new Date(Math.floor(seconds) * 1000).toISOString();
const seconds = (text) => Date.parse(text) / 1000;
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

function watchFuse() {
  const obeying = [...chargers.values()].filter((one) => !one.ignores);
  highest = Math.max(highest, obeying.reduce((sum, one) => sum + one.amps, 0));
}

class Charger {
  constructor(keys) {
    Object.assign(this, { version: "1.6", maxAmps: 32, lag: 0, skew: 0, register: 1000, amps: 0, sessions: 0 });
    Object.assign(this, { profiles: [], queue: [], calls: [], billed: [], answers: [], pending: new Set() });
    Object.assign(this, { units: "Current,Power", interval: 60, measurands: "Energy.Active.Import.Register" }, keys);
    this.isNew = this.version !== "1.6";
  }

  get time() {
    return now + this.skew;
  }

  async connect({ port = this.port, boot = false }) {
    this.port = port;
    const client = new RPCClient({
      endpoint: `ws://127.0.0.1:${port}`,
      identity: this.id,
      password: this.password,
      protocols: [`ocpp${this.version}`],
      strictMode: true,
      reconnect: false,
    });
    client.on("strictValidationFailure", (event) => this.calls.push(["invalid", event.method, event.error.message]));
    client.on("badMessage", () => this.calls.push(["invalid", "frame"]));
    client.on("close", () => this.client === client && (this.client = null));
    client.handle(({ method, params }) => {
      received += 1;
      this.calls.push([method, params]);
      const answer = this[`on${method}`];
      if (!answer) throw createRPCError("NotImplemented");
      return answer.call(this, params);
    });
    try {
      await client.connect();
    } catch (error) {
      return { refused: error.code };
    }
    this.client = client;
    if (boot) {
      const station = { vendorName: "Test", model: "Box" };
      const names = this.isNew ? { reason: "PowerUp", chargingStation: station } : { chargePointVendor: "Test", chargePointModel: "Box" };
      await this.call("BootNotification", names);
    }
    // Statuses are not queued, so after an outage the newest overtakes the billing messages.
    if (boot || this.queue.length) await this.status();
    await this.flush();
    return {};
  }

  async call(method, params) {
    try {
      return await this.client?.call(method, params);
    } catch (error) {
      if (error.rpcErrorCode) this.calls.push(["invalid", method, error.rpcErrorCode]);
    }
  }

  later(work) {
    const done = pause(0).then(work).finally(() => this.pending.delete(done));
    this.pending.add(done);
  }

  async flush() {
    if (this.isFlushing) return;
    this.isFlushing = true;
    while (this.queue.length) {
      const [method, make, stay] = this.queue[0];
      const params = make();
      const answer = await this.call(method, params);
      if (!answer) break;
      if (this.losesAnswer) {
        this.losesAnswer = false;
        this.drop();
        break;
      }
      if (method === "StartTransaction") stay.transaction ??= answer.transactionId;
      this.billed.push([method, params]);
      this.answers.push(answer);
      this.queue.shift();
    }
    this.isFlushing = false;
  }

  drop() {
    this.client?.close({ force: true });
    this.client = null;
  }

  status() {
    const timestamp = iso(this.time);
    if (this.isNew) {
      const connectorStatus = this.stay ? "Occupied" : "Available";
      return this.call("StatusNotification", { timestamp, connectorStatus, evseId: 1, connectorId: 1 });
    }
    const status = this.stay ? "Charging" : "Available";
    return this.call("StatusNotification", { timestamp, status, connectorId: 1, errorCode: "NoError" });
  }

  meterValue() {
    const phases = this.stay?.phases ?? 3;
    const sampled = [
      ["Energy.Active.Import.Register", Math.round(this.register)],
      ["Power.Active.Import", this.amps * phases * VOLTS],
      ...[1, 2, 3].map((line) => ["Current.Import", line <= phases ? this.amps : 0, `L${line}`]),
    ];
    const sampledValue = sampled
      .filter(([measurand]) => this.measurands.includes(measurand))
      .map(([measurand, value, phase]) => ({ measurand, value: this.isNew ? value : `${value}`, ...(phase && { phase }) }));
    return [{ timestamp: iso(this.time), sampledValue }];
  }

  bill(kind) {
    const [stay, timestamp, meterValue, register] = [this.stay, iso(this.time), this.meterValue(), Math.round(this.register)];
    if (this.isNew) {
      const triggerReason = { Started: "CablePluggedIn", Updated: "MeterValuePeriodic", Ended: "EVDeparted" }[kind];
      const first = kind === "Started" ? { evse: { id: 1 }, idToken: { idToken: stay.card, type: "ISO14443" } } : {};
      const event = { eventType: kind, timestamp, triggerReason, seqNo: stay.events++, meterValue, ...first };
      const more = { transactionInfo: { transactionId: stay.transaction }, offline: !this.client };
      this.queue.push(["TransactionEvent", () => ({ ...event, ...more }), stay]);
    } else {
      const [method, make] = {
        Started: ["StartTransaction", () => ({ connectorId: 1, idTag: stay.card, meterStart: register, timestamp })],
        Updated: ["MeterValues", () => ({ connectorId: 1, transactionId: stay.transaction, meterValue })],
        Ended: ["StopTransaction", () => ({ transactionId: stay.transaction, meterStop: register, timestamp })],
      }[kind];
      this.queue.push([method, make, stay]);
    }
    return this.flush();
  }

  async plug({ card = "CARD", phases = 3, wants = 32 }) {
    const transaction = this.isNew ? `${this.id}/${++this.sessions}` : undefined;
    this.stay = { card, phases, wants, transaction, events: 0, sampledAt: now, arrival: this.time };
    this.follow();
    await this.bill("Started");
    await this.status();
  }

  async unplug({ withStop = true }) {
    this.amps = 0;
    const stopped = withStop && this.bill("Ended");
    this.stay = null;
    this.profiles = this.profiles.filter((profile) => profile.chargingProfilePurpose !== "TxProfile");
    await stopped;
    await this.status();
  }

  // Sends again a message that has had its answer, `back` messages ago.
  async repeat({ back }) {
    if (this.billed.length) await this.call(...this.billed[Math.max(this.billed.length - back, 0)]);
  }

  limit() {
    for (const purpose of ["TxProfile", "TxDefaultProfile"]) {
      const stacked = this.profiles.filter((profile) => profile.chargingProfilePurpose === purpose);
      for (const profile of stacked.sort((one, other) => other.stackLevel - one.stackLevel)) {
        const schedule = [profile.chargingSchedule].flat()[0];
        const start = profile.chargingProfileKind === "Relative" ? this.stay.arrival : seconds(schedule.startSchedule);
        const period = schedule.chargingSchedulePeriod.findLast((period) => start + period.startPeriod <= this.time);
        const hasEnded = this.time >= seconds(profile.validTo) || this.time >= start + schedule.duration;
        if (period && !hasEnded) return period.limit / (schedule.chargingRateUnit === "W" ? (period.numberPhases ?? 3) * VOLTS : 1);
      }
    }
    return this.maxAmps;
  }

  // A vehicle rises to its limit at once, and comes down only after the charger's lag. That is the worst for a fuse.
  follow() {
    const limit = this.stay ? Math.min(this.ignores ? this.maxAmps : this.limit(), this.stay.wants) : 0;
    const amps = limit < 5.99 ? 0 : limit;
    this.tooHighSince = amps < this.amps ? (this.tooHighSince ?? now) : null;
    if (amps >= this.amps || now - this.tooHighSince >= this.lag) this.amps = amps;
    watchFuse();
  }

  onSetChargingProfile(params) {
    const profile = params.csChargingProfiles ?? params.chargingProfile;
    const schedule = [profile.chargingSchedule].flat()[0];
    const isForSession = profile.chargingProfilePurpose === "TxProfile";
    const isRefused =
      this.refuses?.includes(profile.chargingProfilePurpose) ||
      this.refuses?.includes(profile.chargingProfileKind) ||
      !this.units.includes(schedule.chargingRateUnit === "W" ? "Power" : "Current") ||
      (isForSession && (!this.stay || profile.transactionId !== this.stay.transaction));
    if (isRefused) return { status: "Rejected" };
    const differs = (other) => other.chargingProfilePurpose !== profile.chargingProfilePurpose || other.stackLevel !== profile.stackLevel;
    this.profiles = [...this.profiles.filter(differs), profile];
    this.follow();
    return { status: "Accepted" };
  }

  onClearChargingProfile(params) {
    const criteria = Object.entries(params.chargingProfileCriteria ?? params);
    const before = this.profiles.length;
    this.profiles = this.profiles.filter((profile) => criteria.some(([key, value]) => profile[key] !== value));
    return { status: this.profiles.length < before ? "Accepted" : "Unknown" };
  }

  setting(name) {
    const known = [[/RateUnit$/, "units"], [/Interval$/, "interval"], [/(Measurands|SampledData)$/, "measurands"], [/StackLevel$/, "levels"]];
    return known.find(([pattern]) => pattern.test(name))?.[1];
  }

  onGetConfiguration({ key }) {
    return { configurationKey: key.map((key) => ({ key, readonly: false, value: `${this[this.setting(key)] ?? 0}` })) };
  }

  onGetVariables({ getVariableData }) {
    const value = (name) => `${this[this.setting(name)] ?? 0}`.replace("Current,Power", "A,W");
    return { getVariableResult: getVariableData.map((one) => ({ ...one, attributeStatus: "Accepted", attributeValue: value(one.variable.name) })) };
  }

  onChangeConfiguration({ key, value }) {
    if (this.refuses?.includes(key)) return { status: "Rejected" };
    this[this.setting(key)] = value;
    return { status: "Accepted" };
  }

  onSetVariables({ setVariableData: [{ component, variable, attributeValue }] }) {
    this[this.setting(variable.name)] = attributeValue;
    return { setVariableResult: [{ component, variable, attributeStatus: "Accepted" }] };
  }

  onTriggerMessage({ requestedMessage }) {
    if (this.refuses?.includes("TriggerMessage")) return { status: "NotImplemented" };
    const where = this.isNew ? { evseId: 1 } : { connectorId: 1 };
    this.later(() => (requestedMessage === "MeterValues" ? this.call("MeterValues", { ...where, meterValue: this.meterValue() }) : this.status()));
    return { status: "Accepted" };
  }

  onUnlockConnector() {
    return { status: "Unlocked" };
  }
}

const everyone = (work) => Promise.all([...chargers.values()].map(work));
const commands = {
  add: (keys) => void chargers.set(keys.id, new Charger(keys)),
  set: ({ id, ...keys }) => void Object.assign(chargers.get(id), keys).follow(),
  send: ({ id, method, params }) => chargers.get(id).call(method, params),
  read: ({ id }) => (({ calls, billed, answers, register }) => ({ calls, billed, answers, register: Math.round(register) }))(chargers.get(id)),
  async step({ time }) {
    for (const one of chargers.values()) one.register += (one.amps * (one.stay?.phases ?? 0) * VOLTS * (time - now)) / 3600;
    now = time;
    // Those that come down do so first, since all of this happens at one instant.
    for (const one of [...chargers.values()].sort((one, other) => other.amps - one.amps)) one.follow();
    await everyone((one) => {
      if (!one.stay || one.isMute || now - one.stay.sampledAt < one.interval) return;
      one.stay.sampledAt = now;
      return one.bill("Updated");
    });
  },
  // Waits until no call has come for two round trips to the link.
  async settle() {
    for (let quiet = 0; quiet < 2; ) {
      const before = received;
      await everyone(async (one) => {
        await Promise.all(one.pending);
        const socket = one.client?._ws;
        if (socket?.readyState === 1) {
          await new Promise((resolve) => {
            const done = () => resolve(socket.off("pong", done).off("close", done));
            socket.on("pong", done).on("close", done).ping();
          });
        }
      });
      quiet = received === before ? quiet + 1 : 0;
    }
    const each = (read) => Object.fromEntries([...chargers].map(([id, one]) => [id, read(one)]));
    return { amps: each((one) => one.amps), online: each((one) => !!one.client), highest };
  },
};

(async () => {
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const { command, ...keys } = JSON.parse(line);
    const reply = await (commands[command] ? commands[command](keys) : chargers.get(keys.id)[command](keys));
    console.log(JSON.stringify(reply ?? {}));
  }
  process.exit(0);
})();
