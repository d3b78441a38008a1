// Marks an exam's sites on the diagram, which faces the operator.

import { statusOf } from "./advice.js";
import { byId } from "./text.js";

const SPOTS = {
  aortic: [122, 138], pulmonary: [178, 138], tricuspid: [178, 203], mitral: [226, 242],
  sternum_3: [150, 168], sternum_4: [150, 200], sternum_5: [150, 232],
  left_border_3: [178, 170], left_border_4: [178, 203], left_border_5: [178, 236],
  left_chest_3: [206, 173], left_chest_4: [211, 207], left_chest_5: [215, 242],
};
const SIGNS = { ok: "✓", poor_signal: "!", error: "!", noisy: "!", skipped: "–" };

function shape(tag, attributes) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

export function drawSites(sites, current) {
  const radius = sites.length > 4 ? 13 : 16;
  const markers = sites.map((report, index) => {
    const [site, status] = [report.site, statusOf(report)];
    const here = site === current;
    const marker = shape("g", {
      class: here ? "current" : status,
      transform: `translate(${SPOTS[site]})`,
      "data-site": site,
    });
    if (here) marker.append(shape("circle", { class: "halo", r: radius + 11 }));
    const label = shape("text", { y: 5.5 });
    label.textContent = (!here && SIGNS[status]) || index + 1;
    marker.append(shape("circle", { r: radius }), label);
    return marker;
  });
  byId("markers").replaceChildren(...markers);
}
