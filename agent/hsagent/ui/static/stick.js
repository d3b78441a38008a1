// What a USB stick is for: taking the results away, and joining a fleet.

import { expectLoss } from "./link.js";
import { backTo, list, showPanel, tell, work } from "./panel.js";
import { question } from "./question.js";
import { button, make, say, tile } from "./text.js";

export function exportToStick(back) {
  const written = ({ name, count, damage }) => {
    const words = say("stick.exported", { count, name });
    if (damage) tell(`${words} ${say("stick.damaged")}`, "poor", damage);
    else tell(words, "good");
  };
  const write = () => work(say("stick.working"), "export", {}, written);
  const buttons = [backTo(back), button(say("stick.export"), write, "primary waits")];
  showPanel(say("settings.export"), buttons, make("p", say("stick.export_hint"), "notice"));
}

export function joinFleet(back) {
  const rows = list(make("p", say("stick.fleet_hint"), "notice"));
  const offer = (found) => {
    tell(say("stick.choose"));
    rows.replaceChildren(...found.map((each) => tile(each.kiosk, each.url, () => confirm(each))));
  };
  const read = () => work(say("stick.working"), "enrolments", {}, offer);
  const buttons = [backTo(back), button(say("stick.read"), read, "primary waits")];
  showPanel(say("settings.fleet"), buttons, rows);
}

function confirm({ folder, kiosk, url }) {
  const join = () => {
    const words = say("stick.joined", { kiosk });
    expectLoss(words);
    const joined = () => tell(words, "good");
    work(say("stick.working"), "join_fleet", { folder, kiosk }, joined, () => expectLoss());
  };
  question(say("stick.join_question", { kiosk }), say("stick.join_hint", { url }), [
    [say("wifi.join"), join],
    [say("settings.back")],
  ]);
}
