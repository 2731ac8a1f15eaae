//! The log-log plot of time and storage against N.

use std::error::Error;

use plotters::prelude::*;

use crate::run::Figures;

const COLOURS: [RGBColor; 4] =
    [RGBColor(0, 90, 180), RGBColor(200, 80, 0), RGBColor(110, 180, 235), RGBColor(240, 170, 60)];

pub fn growth(path: &str, series: &[(String, Vec<Figures>)]) -> Result<(), Box<dyn Error>> {
    let root = SVGBackend::new(path, (900, 380)).into_drawing_area();
    root.fill(&WHITE)?;
    let (left, right) = root.split_horizontally(450);
    let seconds: fn(&Figures) -> f64 = |figures| figures.factor;
    let panels = [
        (left, "factor time (s)", 0.01..1e3, seconds),
        (right, "storage (MB)", 0.1..1e5, |figures| figures.bytes / 1e6),
    ];
    for (area, title, range, value) in panels {
        let linear = [(1e4, 3.0 * range.start), (1e7, 3e3 * range.start)];
        let mut chart = ChartBuilder::on(&area)
            .margin(15)
            .x_label_area_size(40)
            .y_label_area_size(55)
            .build_cartesian_2d((1e4..2e7).log_scale(), range.log_scale())?;
        let power = |value: &f64| format!("{value:.0e}");
        let mut mesh = chart.configure_mesh();
        mesh.x_desc("unknowns").y_desc(title).label_style(("sans-serif", 15)).max_light_lines(0);
        mesh.x_label_formatter(&power).y_label_formatter(&power).draw()?;
        let lines = series.iter().map(|(label, runs)| {
            (label.as_str(), runs.iter().map(|run| (run.unknowns, value(run))).collect())
        });
        for ((label, points), colour) in
            lines.zip(COLOURS).chain([(("linear growth", linear.to_vec()), RGBColor(170, 170, 170))])
        {
            let style = colour.stroke_width(2);
            chart
                .draw_series(LineSeries::new(points, style))?
                .label(label)
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], style));
        }
        chart
            .configure_series_labels()
            .position(SeriesLabelPosition::UpperLeft)
            .label_font(("sans-serif", 14))
            .background_style(WHITE)
            .draw()?;
    }
    Ok(root.present()?)
}
