// The socket to the agent. It brings each state, and takes taps and requests.

import { byId, say, write } from "./text.js";

const RECONNECT_MS = 1000;

export let state;
let socket;
let lastId = 0;
let farewell;
const waiting = new Map();

export function connect(onState) {
  socket = new WebSocket(`ws://${location.host}/socket`);
  socket.onmessage = ({ data }) => {
    // The agent may have restarted with a newer page, or other settings.
    if (!byId("lost").hidden) return location.reload();
    const message = JSON.parse(data);
    if ("reply" in message) return waiting.get(message.reply)?.(message);
    state = message;
    onState();
  };
  socket.onclose = () => {
    byId("confirm").close();
    write("lost", farewell ?? say("page.lost"));
    byId("lost").hidden = false;
    setTimeout(() => connect(onState), RECONNECT_MS);
  };
}

// What to show if the agent now goes away, when that is what was asked of it.
export function expectLoss(words) {
  farewell = words;
}

export function tap(action, details = {}) {
  socket.send(JSON.stringify({ action, step: state.step, ...details }));
}

// Resolves to the answer, or rejects with the refusal: its code, values and detail.
export function ask(request, details = {}) {
  const id = ++lastId;
  socket.send(JSON.stringify({ request, id, arguments: details }));
  return new Promise((resolve, reject) => {
    waiting.set(id, ({ value, refusal }) => {
      waiting.delete(id);
      if (refusal) reject(refusal);
      else resolve(value);
    });
  });
}
