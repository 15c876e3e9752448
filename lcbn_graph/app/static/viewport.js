// Pan and zoom. Panning is the browser's own scrolling, so touch and keys work as they do anywhere.
"use strict";

const LARGEST_SCALE = 2;
const DISTANT_SCALE = 0.25; // Below this, names are only a blur.
const PAPER = { width: 660, height: 820 }; // Pixels that fit within the margins of A4 and Letter.
const DRAG_SLACK = 5; // A press that moves fewer pixels than this is a click.

class Viewport {
  constructor(frame, stage) {
    Object.assign(this, { frame, stage, scale: 1, fitted: true });
    frame.addEventListener("wheel", (event) => this.wheel(event), { passive: false });
    frame.addEventListener("mousedown", (event) => this.drag(event));
    frame.addEventListener("touchstart", (event) => this.pinch(event), { passive: true });
    frame.addEventListener("touchmove", (event) => this.pinch(event), { passive: false });
    new ResizeObserver(() => this.fitted && this.fit()).observe(frame);
  }

  /** Say how large the drawing is, in its own pixels. */
  resize(width, height) {
    Object.assign(this, { width, height });
    const { style } = this.frame;
    style.setProperty("--width", `${width}px`);
    style.setProperty("--height", `${height}px`);
    style.setProperty("--print-scale", Math.min(1, PAPER.width / width, PAPER.height / height));
    if (!style.getPropertyValue("--whole")) style.setProperty("--whole", `${height}px`);
    this.fit();
  }

  get fittingScale() {
    const { offsetWidth, offsetHeight } = this.frame;
    return clamp(
      Math.min((offsetWidth - 4) / this.width, (offsetHeight - 4) / this.height),
      0.01,
      1,
    );
  }

  setScale(scale) {
    this.scale = clamp(scale, Math.min(this.fittingScale, 0.5), LARGEST_SCALE);
    this.frame.style.setProperty("--scale", this.scale);
    this.frame.classList.toggle("distant", this.scale < DISTANT_SCALE);
  }

  fit() {
    this.setScale(this.fittingScale);
    this.fitted = true;
  }

  /** Zoom about a point of the window, by default the middle of the frame. */
  zoom(factor, clientX, clientY) {
    const frame = this.frame.getBoundingClientRect();
    const x = clientX ?? frame.left + frame.width / 2;
    const y = clientY ?? frame.top + frame.height / 2;
    const before = this.stage.getBoundingClientRect();
    this.setScale(this.scale * factor);
    const after = this.stage.getBoundingClientRect();
    const grown = after.width / before.width;
    this.frame.scrollBy(
      after.left + (x - before.left) * grown - x,
      after.top + (y - before.top) * grown - y,
    );
    this.fitted = false;
  }

  /** Bring an element to the middle, at a scale of `least` or more. */
  centre(element, least) {
    if (this.scale < least) this.zoom(least / this.scale);
    const [box, frame] = [element, this.frame].map((node) => node.getBoundingClientRect());
    this.frame.scrollBy(
      box.left + box.width / 2 - frame.left - frame.width / 2,
      box.top + box.height / 2 - frame.top - frame.height / 2,
    );
  }

  wheel(event) {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    this.zoom(Math.exp(-clamp(event.deltaY, -30, 30) / 120), event.clientX, event.clientY);
  }

  drag(start) {
    const onScrollbar =
      start.target === this.frame &&
      (start.offsetX >= this.frame.clientWidth || start.offsetY >= this.frame.clientHeight);
    if (start.button || onScrollbar) return;
    const { scrollLeft, scrollTop } = this.frame;
    const pressed = new AbortController();
    const options = { signal: pressed.signal, capture: true };
    let moved = false;
    const move = (event) => {
      const [dx, dy] = [event.clientX - start.clientX, event.clientY - start.clientY];
      moved ||= Math.hypot(dx, dy) > DRAG_SLACK;
      if (moved) this.frame.scrollTo(scrollLeft - dx, scrollTop - dy);
    };
    addEventListener("mousemove", move, options);
    addEventListener("click", (event) => moved && event.detail && event.stopPropagation(), options);
    addEventListener("mousedown", () => pressed.abort(), options);
    addEventListener("mouseup", () => removeEventListener("mousemove", move, true), options);
  }

  pinch(event) {
    if (event.touches.length !== 2) return;
    const [a, b] = event.touches;
    const spread = Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
    if (event.type === "touchmove" && this.spread) {
      if (event.cancelable) event.preventDefault();
      this.zoom(spread / this.spread, (a.clientX + b.clientX) / 2, (a.clientY + b.clientY) / 2);
    }
    this.spread = spread;
  }
}
