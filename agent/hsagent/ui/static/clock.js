// Setting the date, the time and the time zone.

import { backTo, showPanel, tell, work } from "./panel.js";
import { button, group, make, say } from "./text.js";

const RANGES = { year: [2025, 2099], month: [1, 12], day: [1, 31], hour: [0, 23], minute: [0, 59] };

const padded = (number) => String(number).padStart(2, "0");

function wallTime(epochS, timeZone) {
  const digits = Object.fromEntries(Object.keys(RANGES).map((unit) => [unit, "numeric"]));
  const format = new Intl.DateTimeFormat("en", { ...digits, hourCycle: "h23", timeZone });
  const parts = format.formatToParts(epochS * 1000).filter(({ type }) => type in RANGES);
  return Object.fromEntries(parts.map(({ type, value }) => [type, Number(value)]));
}

export function setClock(back, saved) {
  showPanel(say("settings.clock"), [backTo(back)]);
  work("", "clock", {}, (clock) => showClock(clock, back, saved));
}

function showClock({ epoch_s, zone, zones, synchronised }, back, saved) {
  const openedMs = performance.now();
  const place = Object.assign(make("select"), { id: "zone", ariaLabel: say("clock.zone") });
  place.append(...zones.map((name) => new Option(name.replaceAll("_", " "), name)));
  place.value = zone;
  const running = () => wallTime(epoch_s + (performance.now() - openedMs) / 1000, place.value);
  let byHand;
  const shown = {};

  const draw = () => {
    const time = { ...(byHand ?? running()) };
    time.year = Math.max(time.year, RANGES.year[0]);
    time.day = Math.min(time.day, new Date(time.year, time.month, 0).getDate());
    for (const unit in RANGES) shown[unit].textContent = padded(time[unit]);
    return time;
  };
  const steppers = Object.entries(RANGES).map(([unit, [first, last]]) => {
    const step = (sign, by) => {
      const press = () => {
        byHand = draw();
        const top = unit === "day" ? new Date(byHand.year, byHand.month, 0).getDate() : last;
        const span = top - first + 1;
        byHand[unit] = first + ((byHand[unit] - first + by + span) % span);
        draw();
      };
      return Object.assign(button(sign, press), { ariaLabel: `${say(`clock.${unit}`)} ${sign}` });
    };
    shown[unit] = Object.assign(make("output"), { id: `clock-${unit}` });
    const name = make("small", say(`clock.${unit}`));
    return group("div", "stepper", name, step("+", 1), shown[unit], step("−", -1));
  });
  const save = () => {
    const { year, month, day, hour, minute } = draw();
    const typed = `${year}-${padded(month)}-${padded(day)}T${padded(hour)}:${padded(minute)}`;
    // The network's time is better than one rounded to the minute.
    const local = synchronised && !byHand ? null : typed;
    work("", "set_clock", { zone: place.value, local }, saved);
  };
  place.onchange = draw;
  showPanel(
    say("settings.clock"),
    [backTo(back), button(say("settings.save"), save, "primary")],
    group("label", "zone", say("clock.zone"), place),
    Object.assign(group("div", "steppers", ...steppers), { dir: "ltr" }),
  );
  tell(say(synchronised ? "clock.synchronised" : "clock.by_hand"));
  draw();
}
