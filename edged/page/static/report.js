// The report: one document, embedded in the page.

const LONG_IN_ALARM = 0.05;

const store = new Store();
store.apply(JSON.parse(byId("document").textContent));
const [run, backtest] = [store.get("run"), store.get("backtest")];
const alarms = store.all("alarm").sort((a, b) => a.raised_cycle - b.raised_cycle);
const rowAndTime = (cycle, time) => `row ${count(cycle)}${time ? `, ${dateTime(time)}` : ""}`;

const story = new Story({
  hasOperator: false,
  cycle: "row",
  axis: "row",
  tick: (cycle) => count(cycle),
  place: (cycle) => `row ${count(cycle)}`,
  tags: (alarm) => (backtest && !alarm.limit ? [tag(judgementOf(alarm, backtest).word)] : []),
  moment: (moment) => rowAndTime(moment.cycle, moment.time && 1000 * moment.time),
  when: (step) => `row ${count(step.cycle)}`,
  step: (step) => `at ${rowAndTime(step.cycle, step.time)}`,
  span: (rows) => plural(rows, "row"),
  stretch: (first, last) => `rows ${count(first)} to ${count(last)}`,
});

const sensors = store.plant.names.length;
const effort = `The monitor saw ${percent(run.reads / (run.rows * sensors || 1))} of the cells, in ${plural(run.rows, "row")} by ${plural(sensors, "sensor")}.`;
const lengthOf = (rows) => (run.period ? duration(rows * run.period) : plural(rows, "row"));
const tooShort = (rows) =>
  `${lengthOf(rows)} of health is too short to test the promise of one false alarm in ${lengthOf(run.false_alarm_every)}. `;
if (backtest) {
  const { caught, faults, false_alarms: falseAlarms, wrong, breaks_promise: broken } = backtest;
  const found = faults ? `Caught ${count(caught)} of ${plural(faults, "known fault")}` : "No known fault";
  const isPoor = caught < faults || wrong || broken || backtest.false_alarm_share > LONG_IN_ALARM;
  const isTested = backtest.promised_false_alarms >= 1;
  const cost = falseAlarms
    ? plural(falseAlarms, "false alarm")
    : `no false alarm in ${lengthOf(backtest.healthy_rows)}`;
  const headline =
    found + (wrong ? `, ${count(wrong)} misnamed` : "") + (backtest.healthy_rows ? `, with ${cost}` : "");
  const caveat = isTested || broken ? "" : tooShort(backtest.healthy_rows);
  showVerdict(isPoor ? "warning" : isTested ? "well" : "unsure", headline, caveat + effort);
  showScore(backtest);
  showMisses(store.all("missed"), faults - caught, store.all("coarse"), alarms, story.wording);
} else if (alarms.length) {
  const [first] = alarms;
  const which = run.raised > 1 ? `${plural(run.raised, "alarm")}; the first is` : "Alarm:";
  showVerdict("alarm", `${which} ${titleOf(first)} at row ${count(first.raised_cycle)}`, effort);
} else {
  const isTested = run.rows >= run.false_alarm_every;
  showVerdict(
    isTested ? "well" : "unsure",
    "No alarm was raised",
    (isTested ? "" : tooShort(run.rows)) + effort,
  );
}
setText("name", run.title);
setText("clock", "replayed by edged");
showProblems(run.notes);
byId("learned-part").hidden = !run.vouched_rows && !run.drift.length;
showFacts("learned", { "Data vouch for": run.vouched_rows && plural(run.vouched_rows, "healthy row") });
showDrift(run.drift, false, "The levels that had moved most when the recording ended.");
if (run.assets) {
  const calm = run.assets - (run.by_asset.length - 1);
  byId("by-asset").hidden = false;
  setText("by-asset-note", `${count(calm)} of ${plural(run.assets, "asset")} raised none`);
  showTable("asset-table", run.by_asset);
  setText("evidence-note", "of whichever asset is nearest to an alarm");
}
const spent = spendingText(run);
showFacts("facts", {
  Recording: `${plural(run.rows, "row")}${run.period ? `, one every ${duration(run.period)}` : ""}`,
  Model: `${plural(sensors, "sensor")}${run.assets ? ` in ${plural(run.assets, "asset")}` : ""}, ${plural(run.modes, "known failure")}`,
  Budget: `${plural(run.budget, "read")} a row, ${run.method}`,
  Spent: spent && `${spent}, against reading everything`,
  "False alarms": `asked for one in ${plural(run.false_alarm_every, "row")}`,
  Version: `edged ${run.version}`,
});

const OPEN_IN_REPORT = 2;
const detailed = alarms.filter((alarm) => alarm.scene).length;
setText("listed-title", "Later alarms");
byId("listed-title").parentNode.hidden = alarms.length <= OPEN_IN_REPORT;
setText(
  "listed-note",
  [
    alarms.length < run.raised ? `Only the first ${count(alarms.length)} are listed; --json prints all.` : "",
    detailed < alarms.length ? `Readings were kept for the first ${count(detailed)}.` : "",
  ]
    .join(" ")
    .trim(),
);

const whole = {
  key: "whole",
  label: "Whole recording",
  moments: store.all("coarse"),
  first: 0,
  last: run.rows - 1,
  alarm: alarms[0],
};
story.show({
  store,
  ranges: [whole],
  standing: new Set(run.standing),
  open: alarms.slice(0, OPEN_IN_REPORT),
  listed: alarms.slice(OPEN_IN_REPORT),
  faults: backtest?.each_fault,
  drawMore: () => {
    if (backtest) drawBacktest(backtest, run.spans);
    for (const miss of document.querySelectorAll("#misses details")) miss.ontoggle();
  },
});
