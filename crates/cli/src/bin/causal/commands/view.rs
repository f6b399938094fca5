use super::races::Choice;
use crate::input::{Input, while_spinning};
use crate::output::write_to;
use crate::web::Url;
use anyhow::Result;
use causal_cli::Page;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Args {
    /// Write the page to this file, or with `-` to standard output
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,

    /// Where the page's links to Jaeger lead [default: --jaeger, or http://localhost:16686]
    #[arg(long, value_name = "URL", value_parser = Url::parse)]
    jaeger_ui: Option<Url>,

    #[command(flatten)]
    choice: Choice,

    #[command(flatten)]
    input: Input,
}

impl Args {
    pub fn run(self) -> Result<()> {
        self.input.refuse_to_overwrite(Some(&self.output))?;
        let (query, reader) = self.choice.prepare();
        let graph = self.input.load(reader)?;
        let html = while_spinning("drawing", || {
            let races = graph.races(&query)?;
            let jaeger = self.jaeger_ui.as_ref().or(self.input.jaeger.url.as_ref()).map(Url::shown);
            let page = jaeger
                .iter()
                .fold(Page::new(&graph).races(&races), |page, url| page.jaeger_ui(url));
            anyhow::Ok(page.to_html())
        })?;
        write_to(Some(&self.output), |out| out.write_all(html.as_bytes()))
    }
}
