// Starts the report.

let drawing = Promise.resolve();

function redraw() {
  drawView();
  drawing = drawing.then(() => drawCharts((time) => view.playing || drawView(time)));
}

showHeading(report.summary);
showVerdict(report.summary);
showTables(report.summary, redraw);
startView();
redraw();
drawing.then(() => (document.body.dataset.ready = "true"));
