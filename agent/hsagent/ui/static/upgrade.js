// The kiosk's version, and its upgrade from a USB stick.

import { expectLoss, state } from "./link.js";
import { backTo, panel, showPanel, tell, work } from "./panel.js";
import { question } from "./question.js";
import { button, byId, make, say, write } from "./text.js";

export function upgradeFromStick(back) {
  const read = () => work(say("stick.working"), "find_release", {}, confirm);
  const buttons = [backTo(back), button(say("stick.read"), read, "primary waits")];
  const hint = make("p", say("upgrade.hint", { version: state.version }), "notice");
  showPanel(say("settings.upgrade"), buttons, hint);
  let told;
  // Only news is told, so that it does not wipe a refusal off the screen.
  panel.refresh = () => {
    if (JSON.stringify(state.upgrade) === told) return;
    told = JSON.stringify(state.upgrade);
    tellProgress();
  };
  panel.refresh();
}

function tellProgress() {
  const [stage, detail] = state.upgrade ?? [];
  if (stage === "failed") tell(say("upgrade.failed"), "poor", detail);
  else if (stage && stage !== "succeeded") tell(say("upgrade.copied"), "good");
}

function confirm({ version, serial }) {
  const install = () => work(say("stick.working"), "install_release", { serial }, tellProgress);
  question(say("upgrade.question", { version }), say("upgrade.question_hint"), [
    [say("settings.upgrade"), install],
    [say("settings.back")],
  ]);
}

// Covers the page from the old release's last moment to the end of the new one's trial.
export function showUpgrading() {
  byId("upgrading").hidden = !state.upgrading;
  if (!state.upgrading) return;
  byId("confirm").close();
  write("upgrading", say("upgrade.wait"));
  expectLoss(say("upgrade.wait"));
}
