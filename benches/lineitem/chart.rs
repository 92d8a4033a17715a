//! The results that have a target, as bars in SVG.

use crate::report::{Line, Target};

const LABEL_WIDTH: f64 = 190.0;
/// The length of a bar that is exactly at its target.
const TARGET_WIDTH: f64 = 220.0;
const LONGEST_BAR: f64 = 1.6 * TARGET_WIDTH;
const ROW_HEIGHT: usize = 24;

pub(crate) fn draw(lines: &[Line]) -> String {
    let bars: Vec<_> = lines
        .iter()
        .filter_map(|line| Some((line, share_of_target(line)?)))
        .collect();
    let height = (bars.len() + 2) * ROW_HEIGHT;
    let mark = LABEL_WIDTH + TARGET_WIDTH;
    let rows: String = bars
        .iter()
        .zip(1..)
        .map(|(&(line, share), row)| bar(line, share, row))
        .collect();
    format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 880 {height}" font-family="sans-serif" font-size="13">
<rect width="880" height="{height}" fill="white"/>
<text x="{mark}" y="16" text-anchor="middle">target (shorter is better)</text>
{rows}<path d="M{mark} 22V{height}" stroke="#333" stroke-dasharray="3"/>
</svg>
"##
    )
}

fn share_of_target(line: &Line) -> Option<f64> {
    match line.target {
        Target::AtMost(most) => Some(line.ratio / most),
        Target::AtLeast(least) => Some(least / line.ratio),
        Target::None => None,
    }
}

fn bar(line: &Line, share: f64, row: usize) -> String {
    let Line {
        name,
        ratio,
        against,
        ..
    } = line;
    let (top, base) = (row * ROW_HEIGHT + 6, row * ROW_HEIGHT + 19);
    let width = (share * TARGET_WIDTH).min(LONGEST_BAR);
    let colour = if line.is_missed() {
        "#d55e00"
    } else {
        "#0072b2"
    };
    let (name_end, note_start) = (LABEL_WIDTH - 8.0, LABEL_WIDTH + LONGEST_BAR + 8.0);
    format!(
        r#"<text x="{name_end}" y="{base}" text-anchor="end">{name}</text>
<rect x="{LABEL_WIDTH}" y="{top}" width="{width:.1}" height="16" fill="{colour}"/>
<text x="{note_start}" y="{base}">{ratio:.2} × {against}</text>
"#
    )
}
