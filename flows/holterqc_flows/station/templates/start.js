// Ties the parts of a recording's page together, and opens it on its link's view or on the gravest undecided episode.
function showStanding() {
  byId("analysable").textContent = [standing.analysable, standing.planned].filter(Boolean).join(". ");
  const look = standing.protocol.startsWith("enough") ? "clean" : "noisy";
  Object.assign(byId("protocol"), { hidden: !standing.protocol, className: `badge ${look}`, textContent: standing.protocol && capitalised(standing.protocol) });
  if (sheet) annotate(sheet, beats);
  for (const tile of view.grid ? tiles : []) {
    const now = standing.episodes.find((episode) => idOf(episode) === idOf(tile.episode)) ?? tile.episode;
    if (now.call === tile.episode.call) continue;
    tile.figure.firstChild.lastChild.replaceWith(callBadge(now));
    tile.box.checked = false;
    tile.episode = now;
  }
  drawOverview();
  listEpisodes();
  showActions();
}

/** Show what an undo was about. */
function revisit({ detail: { spans, start_s, stop_s } }) {
  const episode = spans && standing.episodes.find((each) => idOf(each) === idOf({ span: spans[0] }));
  if (episode && spans.length > 1) show({ grid: episode.group, episode: idOf(episode) });
  else if (episode) visit(episode);
  else if (stop_s <= view.from || start_s >= view.from + view.seconds) goTo(start_s - 1);
}

unpack().then(() => {
  for (const setUp of [setUpControls, setUpSelection, setUpEpisodes, setUpGrid, setUpEvents]) setUp();
  addEventListener("standing", showStanding);
  addEventListener("revisit", revisit);
  addEventListener("shown", listEpisodes);
  addEventListener("shown", showActions);
  addEventListener("resize", () => show());
  const first = readAddress() ? null : (standing.episodes.find(isOpen) ?? standing.episodes.find(({ call }) => call !== "artefact"));
  showStanding();
  if (first) visit(first);
  else show();
});
