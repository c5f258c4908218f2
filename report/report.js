const charts = JSON.parse(document.getElementById("charts").textContent);
for (const figure of document.querySelectorAll("figure[data-chart]")) {
  const menu = figure.querySelector("select");
  const draw = () => {
    const view = charts[figure.dataset.chart][menu.selectedIndex];
    const options = { responsive: true, displaylogo: false, showSendToCloud: false };
    Plotly.react(figure.querySelector(".plot"), view.data, view.layout, options);
  };
  menu.addEventListener("change", draw);
  draw();
}
