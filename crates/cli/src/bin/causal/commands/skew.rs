use crate::input::Input;
use crate::output::{Out, millis, note};
use anyhow::Result;
use causal_analysis::{Offset, Reader};
use serde_json::{Value, json};

#[derive(clap::Args)]
pub struct Args {
    /// Print JSON Lines
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    input: Input,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let graph = self.input.load(Reader::new())?;
        let offsets = graph.skew();
        let several_groups =
            offsets.iter().any(|offset| offset.offset_us.is_some() && offset.group > 0);
        let mut out = Out::new();
        if offsets.is_empty() {
            note("note: the input has no wall-clock times");
        } else if self.json {
            offsets.iter().try_for_each(|offset| out.line(json(offset)))?;
        } else {
            out.table(
                ["NODE", ">OFFSET", ">+/-", ""],
                offsets.iter().map(|offset| cells(offset, several_groups)),
            )?;
        }
        out.finish()
    }
}

fn cells(offset: &Offset<'_>, several_groups: bool) -> [String; 4] {
    let node = offset.node.to_owned();
    let Some(micros) = offset.offset_us else {
        return [node, "-".to_owned(), "-".to_owned(), "no messages in both directions".to_owned()];
    };
    let way = if micros < 0 { "behind" } else { "ahead" };
    let remarks = [
        several_groups.then(|| format!("against group {}", offset.group)),
        offset.outlier.then(|| format!("{way}; left out of the average")),
    ];
    let sign = if micros < 0 { "" } else { "+" };
    [
        node,
        format!("{sign}{}", millis(micros)),
        millis(offset.uncertainty_us),
        remarks.into_iter().flatten().collect::<Vec<_>>().join("; "),
    ]
}

fn json(offset: &Offset<'_>) -> Value {
    let ms = |shift: i64| {
        offset
            .offset_us
            .map(|micros| (micros as f64 + (shift * offset.uncertainty_us) as f64) / 1000.0)
    };
    json!({ "node": offset.node, "offset_ms": ms(0), "low_ms": ms(-1), "high_ms": ms(1), "outlier": offset.outlier, "group": offset.group })
}
