// Choosing a Wi-Fi network, and typing its password.

import { askText, backTo, list, showPanel, tell, work } from "./panel.js";
import { question } from "./question.js";
import { button, say, tile } from "./text.js";

export function chooseNetwork(back, news) {
  const again = (words) => chooseNetwork(back, words);
  const rows = list();
  const search = button(say("settings.search_again"), () => again(), "waits");
  showPanel(say("settings.wifi"), [search, backTo(back)], rows);
  work(say("wifi.searching"), "networks", {}, (networks) => {
    if (news) tell(news, "good");
    for (const network of networks) {
      const row = tile(network.name, describe(network), () => choose(network, again));
      const disabled = network.security === "unsupported" && !network.saved;
      rows.append(Object.assign(row, { disabled, ariaPressed: network.connected }));
    }
    const hidden = () =>
      askText(say("wifi.name"), { longest: 32, back: again }, (name) => askPassword(name, again));
    rows.append(tile(say("wifi.hidden"), "", hidden));
  });
}

function describe({ connected, saved, security, strength_percent }) {
  if (security === "unsupported" && !saved) return say("refused.wifi_unsupported");
  const status = connected ? say("wifi.connected") : saved && say("wifi.saved");
  return [status, say("wifi.strength", { percent: strength_percent })].filter(Boolean).join(" · ");
}

function choose({ name, security, saved }, again) {
  const isOpen = security === "open" || security === "owe";
  if (!saved) return isOpen ? join(name, "", again) : askPassword(name, again);
  const answers = [
    [say("wifi.forget"), () => work("", "forget_network", { name }, () => again())],
    !isOpen && [say("wifi.new_password"), () => askPassword(name, again)],
    [say("wifi.join"), () => join(name, "", again)],
    [say("settings.back")],
  ];
  question(name, "", answers.filter(Boolean));
}

function askPassword(name, again) {
  askText(say("wifi.password", { name }), { longest: 64, back: again }, (password) =>
    join(name, password, again),
  );
}

function join(name, password, again) {
  const joined = () => again(say("wifi.joined", { name }));
  work(say("wifi.joining"), "join_network", { name, password }, joined);
}
