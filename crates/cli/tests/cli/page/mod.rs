//! The page, in Chromium.

mod diagram;
mod report;
mod values;

use crate::support::causal;
use causal_testkit::browser::Browser;
use causal_testkit::programs::eventually;
use serde_json::Value;

/// WebDriver's codes for these keys.
const ENTER: &str = "\u{e007}";
const ESCAPE: &str = "\u{e00c}";
const RIGHT: &str = "\u{e014}";
const TAB: &str = "\u{e004}";

pub struct Page {
    browser: Browser,
    _dir: tempfile::TempDir,
}

impl std::ops::Deref for Page {
    type Target = Browser;

    fn deref(&self) -> &Browser {
        &self.browser
    }
}

impl Page {
    pub fn showing(input: &str, options: &[&str]) -> Self {
        let dir = tempfile::tempdir().unwrap();
        let page = dir.path().join("page.html");
        causal(&[&["view", "-o", page.to_str().unwrap()], options].concat(), input).ok();
        Self { browser: Browser::open(&format!("file://{}", page.display())), _dir: dir }
    }

    /// Returns the results that are listed.
    fn search(&self, words: &str) -> Vec<String> {
        self.fill("#search", words);
        eventually("the search", || {
            (self.eval("byId('search-status').ariaBusy") == "false").then_some(())
        });
        self.texts("#results button")
    }

    fn texts(&self, selector: &str) -> Vec<String> {
        let texts =
            format!("[...document.querySelectorAll('{selector}')].map((it) => it.textContent)");
        serde_json::from_value(self.eval(&texts)).unwrap()
    }

    /// Where the bar of the span with this id is on the canvas, or null.
    fn bar(&self, id: u64) -> Value {
        self.eval(&format!("barOf(items.findIndex((item) => item.id === '{id:016x}'))"))
    }

    fn click_bar(&self, id: u64) {
        let bar = self.bar(id);
        let [x, y, width] = ["x", "y", "width"].map(|key| bar[key].as_f64().unwrap());
        self.click_canvas(x + width / 2.0, y + 8.0);
    }

    fn click_canvas(&self, x: f64, y: f64) {
        let corner = self.eval("canvas.getBoundingClientRect()");
        let [left, top] = ["left", "top"].map(|key| corner[key].as_f64().unwrap());
        self.click_at((x + left).floor(), (y + top).floor());
    }

    /// The red, green and blue of the canvas near the start of that span's bar.
    fn colour_of(&self, id: u64) -> Value {
        let bar = self.bar(id);
        self.eval(&format!(
            "[...pen.getImageData({} + 2, {} + 1, 1, 1).data].slice(0, 3)",
            bar["x"], bar["y"]
        ))
    }
}
