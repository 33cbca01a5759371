// The controls: their scales, their inputs, and how a blend keeps its sum.

const byId = (id) => document.getElementById(id);

// Return a new element. All that users have named goes in as text, never as markup.
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// Return an input or a menu. On Back or a reload, a browser would otherwise put its last value
// back, with no event, and the figures would not follow.
function field(tag, properties, ...children) {
  const made = element(tag, properties, ...children);
  made.setAttribute("autocomplete", "off");
  return made;
}

// Read a number with a decimal point or comma. Return it as `value`, or else a `complaint`.
function readNumber(typed) {
  let text = typed.trim().replaceAll("\u2212", "-");
  if (/^[-+]?[1-9]\d{0,2},\d{3}$/.test(text)) {
    const [whole, decimal] = ["", "."].map((mark) => Number(text.replace(",", mark)));
    return { complaint: `${text} could be ${whole} or ${decimal}. Type it without the comma.` };
  }
  const isGrouped = /^[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$/.test(text);
  text = isGrouped ? text.replaceAll(",", "") : text.replace(",", ".");
  if (/^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(text)) return { value: Number(text) };
  return { complaint: text ? `“${typed.trim()}” is not a plain number.` : "Type a number." };
}

function titled({ name, unit }) {
  return unit ? `${name} (${unit})` : name;
}

class Scale {
  constructor(control) {
    Object.assign(this, control);
  }

  // Return how far along its axis a value lies, from 0 to 1.
  place(value) {
    if (this.labels) return (value + 0.5) / this.labels.length;
    const straight = this.isLog ? Math.log : (x) => x;
    return (straight(value) - straight(this.low)) / (straight(this.high) - straight(this.low));
  }

  // Invert `place`, onto a value that can be set.
  valueAt(place) {
    const { low, high } = this;
    return this.nearest(this.isLog ? low * (high / low) ** place : low + place * (high - low));
  }

  nearest(value) {
    const inside = Math.min(Math.max(value, this.low), this.high);
    if (this.levels) {
      return this.levels.reduce((a, b) => (Math.abs(b - inside) < Math.abs(a - inside) ? b : a));
    }
    if (!this.step) return inside;
    return Number(
      (this.low + Math.round((inside - this.low) / this.step) * this.step).toPrecision(14),
    );
  }

  // Return the values through which a curve is drawn.
  sweep(count) {
    if (this.levels && (this.labels || this.levels.length <= count)) return this.levels;
    return [...new Set(Array.from({ length: count }, (_, i) => this.valueAt(i / (count - 1))))];
  }

  // Spell a value to a ten-thousandth of the range, as a result does.
  spell(value) {
    if (this.labels) return this.labels[value];
    if (this.levels || this.step || !value) return String(value);
    const width = this.isLog ? value : this.high - this.low;
    if (Math.abs(value) < 1e-6 * width) return "0";
    const digits = 5 + exponentOf(value) - exponentOf(width);
    return String(Number(value.toPrecision(Math.min(Math.max(digits, 4), 12))));
  }
}

// A slider with a box for an exact number, or a menu. `onChange` gets each new value.
class Input {
  constructor(scale, nSteps, onChange) {
    const title = titled(scale),
      options = { ariaLabel: title, disabled: scale.isHeld };
    const heading = element("div", { className: "heading" }, element("span", {}, title));
    this.scale = scale;
    this.root = element("div", { className: "control" }, heading);
    if (scale.labels) {
      const choices = scale.labels.map((text, value) => element("option", { value }, text));
      this.menu = this.root.appendChild(field("select", options, ...choices));
      this.menu.onchange = () => onChange(Number(this.menu.value));
      return;
    }
    // Each position of the slider is another value, so that every press of a key moves it.
    this.stops = scale.levels ?? scale.sweep(nSteps + 1);
    this.box = heading.appendChild(
      field("input", { ...options, type: "text", ariaLabel: `${title}, as a number` }),
    );
    this.slider = this.root.appendChild(
      field("input", { ...options, type: "range", min: 0, max: this.stops.length - 1 }),
    );
    this.message = this.root.appendChild(element("div", { className: "message", role: "alert" }));
    this.slider.oninput = () => onChange(this.stops[this.slider.valueAsNumber]);
    this.box.onchange = () => {
      this.message.textContent = this.take(this.box.value, onChange);
    };
  }

  // Set what was typed. If the control does not get just that value, return why.
  take(typed, onChange) {
    const { scale } = this;
    const refuse = (why) => {
      this.show(this.value);
      return `${why} It stays at ${this.box.value}.`;
    };
    const { value, complaint } = readNumber(typed);
    if (complaint) return refuse(complaint);
    const ends = [scale.low, scale.high].map((end) => scale.spell(end));
    // An end may be typed as it is shown, which is rounded.
    if ((value < scale.low || value > scale.high) && !ends.map(Number).includes(value)) {
      return refuse(`${typed.trim()} is outside the range, ${ends.join(" to ")}.`);
    }
    onChange(scale.nearest(value));
    if (this.box.value === scale.spell(value)) return "";
    return `${typed.trim()} cannot be set. The nearest that can is ${this.box.value}.`;
  }

  show(value) {
    this.value = value;
    if (this.menu) {
      this.menu.value = value;
      return;
    }
    this.message.textContent = "";
    const gaps = this.stops.map((each) => Math.abs(each - value));
    this.slider.value = gaps.indexOf(Math.min(...gaps));
    this.box.value = this.scale.spell(value);
    this.slider.ariaValueText = `${this.box.value} ${this.scale.unit ?? ""}`.trim();
  }
}

// Return a setting with one part of a blend moved, along Piepel's direction: what the others have
// above their lower bounds keeps its proportions, as far as their upper bounds allow.
function blended(setting, scales, { parts, total }, moving, wanted) {
  const sum = (some, term) => some.reduce((a, part) => a + term(part), 0);
  const others = parts.filter((part) => part !== moving && !scales[part].isHeld);
  const left =
    total -
    sum(
      parts.filter((part) => scales[part].isHeld),
      (part) => setting[part],
    );
  const lows = sum(others, (part) => scales[part].low),
    result = [...setting];
  const least = left - sum(others, (part) => scales[part].high);
  result[moving] = Math.min(Math.max(wanted, least), left - lows);
  const above = sum(others, (part) => setting[part] - scales[part].low);
  const ratio = above > 0 ? (left - result[moving] - lows) / above : 0;
  for (const part of others) {
    const { low, high } = scales[part];
    result[part] = Math.min(low + ratio * (setting[part] - low), high);
  }
  // The rest goes to the parts that have room, in proportion to it.
  const rest = left - result[moving] - sum(others, (part) => result[part]);
  const room = sum(others, (part) => scales[part].high - result[part]);
  if (rest > 1e-12 * total) {
    for (const part of others) result[part] += (rest * (scales[part].high - result[part])) / room;
  }
  return result;
}
