//! Writing the graph for other programs.

mod causes;
mod markers;
mod otlp;
mod shifts;
mod shiviz;
mod times;

pub use markers::Marker;
pub use otlp::Corrected;
