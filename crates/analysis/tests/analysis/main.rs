//! The analysis, through its public API.

mod check;
mod check_simulated;
mod compact;
mod containers;
mod contradictions;
mod cycles;
mod damage;
mod exports;
mod forms;
mod generated;
mod markers;
mod packed;
mod predictions;
mod replay;
mod requests;
mod resources;
mod rows;
mod samples;
mod shiviz;
mod statements;
mod support;
mod unseen;
mod unstamped;
mod whole_replies;
mod why;
