// The search of both class views, and whom it leaves on paper.
"use strict";

class StudentSearch {
  /** `found` and `printed` are positions in `names`. `onchange` hears of each new search. */
  constructor(names, onchange) {
    Object.assign(this, { names, plain: names.map(folded), onchange });
    this.input = byId("student-search");
    this.input.oninput = () => this.find(this.input.value);
    this.found = this.printed = range(names.length);
  }

  /** A whole name prints alone, or Ann's page would show Anna's marks. */
  find(typed) {
    if (this.input.value !== typed) this.input.value = typed;
    const text = folded(typed.trim());
    this.found = range(this.names.length).filter((i) => this.plain[i].includes(text));
    const whole = this.found.filter((i) => text && this.plain[i] === text);
    const exact = whole.filter((i) => this.names[i] === typed.trim());
    this.printed = [exact, whole].find((some) => some.length) ?? this.found;
    document.body.classList.toggle("searching", Boolean(text));
    document.body.classList.toggle("nobody", !this.found.length);
    const [first, ...more] = this.printed;
    const who = more.length
      ? counted(this.printed.length, "student")
      : html("bdi", {}, this.names[first]);
    const note = this.found.length ? ["Print shows only ", who, "."] : "No student has that name.";
    refill(byId("search-note"), text && note);
    this.onchange();
  }
}
