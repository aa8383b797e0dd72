// Numbers and times in words.

const clamp = (value, low, high) => Math.max(low, Math.min(high, value));
const count = (number) => Math.round(number).toLocaleString("en");
const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
const evidenceText = (value) => (Math.abs(value) < 1000 ? value.toFixed(1) : value.toExponential(0));

/** No model of a plant is right so surely that the page could say 100%. */
const certainty = (probability) => percent(Math.min(probability, 0.99));

function percent(share) {
  if (share > 0.995 && share < 1) return ">99%";
  return share > 0 && share < 0.005 ? "<1%" : `${Math.round(100 * share)}%`;
}

function duration(seconds) {
  const units = [
    ["days", 86400],
    ["h", 3600],
    ["min", 60],
    ["s", 1],
    ["ms", 0.001],
  ];
  const [unit, size] = units.find(([, size]) => seconds >= (size > 1 ? 2 : 1) * size) ?? units.at(-1);
  const amount = seconds / size;
  return `${amount < 10 ? Number(amount.toFixed(1)) : count(amount)} ${unit}`;
}

/** What was spent in each unit that applies, with its share of reading every sensor in every cycle. */
function spendingText({ spent, everything }) {
  if (!spent || !everything?.reads) return "";
  const amounts = {
    reads: plural(spent.reads, "read"),
    // A wake-up is a request too, so requests are given only where there are others.
    requests: everything.requests === everything.wake_ups ? "" : plural(spent.requests, "request"),
    wake_ups: plural(spent.wake_ups, "wake-up"),
    bus_seconds: `${duration(spent.bus_seconds)} of bus time`,
  };
  return Object.entries(amounts)
    .filter(([unit, amount]) => amount && everything[unit])
    .map(([unit, amount]) => `${amount} (${percent(spent[unit] / everything[unit])})`)
    .join(", ");
}

/** To a tenth of a standard deviation. */
function reading(value, sd) {
  const digits = 1 - Math.floor(Math.log10(sd));
  const text =
    digits > 9 || Math.abs(value) >= 1e9 ? value.toPrecision(4) : value.toFixed(Math.max(0, digits));
  return Number(text) ? text : text.replace("-", "");
}

/** To four significant digits, but never rounded before the decimal point. */
const quantity = (value) => String(Number(Math.abs(value) >= 1000 ? value.toFixed(0) : value.toPrecision(4)));

/** A live page shows the viewer's time. A report shows UTC, as its events do. */
const timeZone = document.body.classList.contains("report") ? "UTC" : undefined;
const CLOCK = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium", timeZone });
const CALENDAR = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeZone });

const clockTime = (when) => CLOCK.format(new Date(when));

function dateTime(when) {
  const day = CALENDAR.format(new Date(when));
  return day === CALENDAR.format(new Date()) ? clockTime(when) : `${day} ${clockTime(when)}`;
}

const someOf = (names, most) =>
  names.slice(0, most).join(", ") + (names.length > most ? ` and ${count(names.length - most)} more` : "");
