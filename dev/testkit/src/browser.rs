//! Headless Chromium, driven through WebDriver.

use crate::programs::{Program, free_ports};
use fantoccini::actions::{
    InputSource, KeyAction, KeyActions, MOUSE_BUTTON_LEFT, MouseActions, PointerAction,
};
use fantoccini::elements::Element;
use fantoccini::{Client, ClientBuilder, Locator};
use serde_json::{Value, json};
use std::process::{Command, Stdio};
use tokio::runtime::{Builder, Runtime};

pub struct Browser {
    client: Client,
    runtime: Runtime,
    _driver: Program,
}

impl Browser {
    pub fn open(url: &str) -> Self {
        let [port] = free_ports();
        let _driver = Program::listening(
            Command::new("chromedriver").arg(format!("--port={port}")).stdout(Stdio::null()),
            &[port],
        );
        let quiet = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
                     --disable-component-update --disable-sync --no-proxy-server --window-size=1400,900";
        // Chromium refuses to run its sandbox as root.
        let is_root = Command::new("id").arg("-u").output().unwrap().stdout == b"0\n";
        let args: Vec<&str> =
            quiet.split_whitespace().chain(is_root.then_some("--no-sandbox")).collect();
        let wanted = json!({ "goog:chromeOptions": { "args": args }, "goog:loggingPrefs": { "browser": "ALL" } });

        let runtime = Builder::new_current_thread().enable_all().build().unwrap();
        let mut builder =
            ClientBuilder::new(hyper_util::client::legacy::connect::HttpConnector::new());
        builder.capabilities(wanted.as_object().unwrap().clone());
        let client =
            runtime.block_on(builder.connect(&format!("http://127.0.0.1:{port}"))).unwrap();
        runtime.block_on(client.goto(url)).unwrap();
        Self { client, runtime, _driver }
    }

    /// Evaluates an expression, which may be a promise, after the page has drawn.
    pub fn eval(&self, expression: &str) -> Value {
        let script =
            format!("return new Promise(requestAnimationFrame).then(() => ({expression}))");
        self.runtime.block_on(self.client.execute(&script, Vec::new())).unwrap()
    }

    pub fn text(&self, selector: &str) -> String {
        self.eval(&format!("document.querySelector('{selector}').textContent"))
            .as_str()
            .unwrap()
            .to_owned()
    }

    fn find(&self, selector: &str) -> Element {
        self.runtime.block_on(self.client.find(Locator::Css(selector))).unwrap()
    }

    pub fn click(&self, selector: &str) {
        self.runtime.block_on(self.find(selector).click()).unwrap();
    }

    /// Replaces a field's text.
    pub fn fill(&self, selector: &str, keys: &str) {
        let field = self.find(selector);
        self.runtime
            .block_on(async { field.clear().await.and(field.send_keys(keys).await) })
            .unwrap();
    }

    /// At a point of the window.
    pub fn click_at(&self, x: f64, y: f64) {
        let button = MOUSE_BUTTON_LEFT;
        let mouse = MouseActions::new("mouse".to_owned()).then(PointerAction::MoveTo {
            duration: None,
            x,
            y,
        });
        let click = mouse.then(PointerAction::Down { button }).then(PointerAction::Up { button });
        self.runtime.block_on(self.client.perform_actions(click)).unwrap();
    }

    /// Sends keys to whatever has the focus.
    pub fn press(&self, keys: &str) {
        let keyboard = keys.chars().fold(KeyActions::new("keys".to_owned()), |keyboard, value| {
            keyboard.then(KeyAction::Down { value }).then(KeyAction::Up { value })
        });
        self.runtime.block_on(self.client.perform_actions(keyboard)).unwrap();
    }

    pub fn reload(&self) {
        self.runtime.block_on(self.client.refresh()).unwrap();
    }

    /// Sets the size of the page's own area.
    pub fn resize(&self, width: u32, height: u32) {
        let size =
            json!({ "width": width, "height": height, "deviceScaleFactor": 1, "mobile": false });
        self.devtools("Emulation.setDeviceMetricsOverride", size);
        self.eval("null");
    }

    pub fn prefer_dark(&self) {
        let features = json!({ "features": [{ "name": "prefers-color-scheme", "value": "dark" }] });
        self.devtools("Emulation.setEmulatedMedia", features);
        self.eval("null");
    }

    pub fn clipboard(&self) -> String {
        self.devtools("Browser.grantPermissions", json!({ "permissions": ["clipboardReadWrite"] }));
        self.eval("navigator.clipboard.readText()").as_str().unwrap().to_owned()
    }

    fn devtools(&self, command: &str, parameters: Value) {
        let command =
            Extension("goog/cdp/execute", json!({ "cmd": command, "params": parameters }));
        self.runtime.block_on(self.client.issue_cmd(command)).unwrap();
    }

    pub fn assert_no_errors(&self) {
        let command = Extension("se/log", json!({ "type": "browser" }));
        let log = self.runtime.block_on(self.client.issue_cmd(command)).unwrap();
        assert!(log.as_array().unwrap().iter().all(|entry| entry["level"] != "SEVERE"), "{log}");
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = self.runtime.block_on(self.client.clone().close());
    }
}

/// A command that only chromedriver has: its path, and its body.
#[derive(Debug)]
struct Extension(&'static str, Value);

impl fantoccini::wd::WebDriverCompatibleCommand for Extension {
    fn endpoint(
        &self,
        base: &url::Url,
        session: Option<&str>,
    ) -> Result<url::Url, url::ParseError> {
        base.join(&format!("session/{}/{}", session.unwrap_or_default(), self.0))
    }

    fn method_and_body(&self, _: &url::Url) -> (http::Method, Option<String>) {
        (http::Method::POST, Some(self.1.to_string()))
    }
}
