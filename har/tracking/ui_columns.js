// Runs before MLflow's own script. MLflow keeps its table's columns only in the browser, so this
// copies each experiment's shared view there. A column is offered once: one that you hide stays hidden.
(() => {
  const read = (key) => JSON.parse(localStorage.getItem(key) ?? "null");
  const write = (key, value) => localStorage.setItem(key, JSON.stringify(value));
  if (read("mlflow.workflowType_v1") === null) write("mlflow.workflowType_v1", "machine_learning");
  // The Assistant has no routes here, so neither its panel nor its button is shown.
  write("mlflow.assistant.fab.autoOpenedOnFirstLoad_v1", true);
  const style = document.head.appendChild(document.createElement("style"));
  style.textContent = '[data-assistant-ui] { display: none !important; }';
  // A command cannot be broken into lines, and would push a run's status off the screen.
  style.textContent += "pre, pre code { white-space: pre-wrap !important; overflow-wrap: anywhere; }";

  const request = new XMLHttpRequest();
  request.open("GET", "ajax-api/2.0/mlflow/experiments/search?max_results=1000", false);
  request.send();
  for (const experiment of JSON.parse(request.responseText).experiments ?? []) {
    const text = experiment.tags?.find((tag) => tag.key === "mlflow.sharedViewState.scores")?.value;
    if (!text?.startsWith("{")) continue;
    const view = JSON.parse(text);
    const id = experiment.experiment_id;
    const key = `MLflowLocalStorage-1.1-ExperimentPage-["${id}"]-ReactComponentState`;
    // Another workspace may have been served at this address, with the same id.
    const offeredKey = `har.offered.${id}.${experiment.creation_time}`;
    const offered = read(offeredKey);
    const state = (offered && read(key)) ?? { selectedColumns: [], columnOrder: [] };
    const isNew = (column) => !(offered ?? []).includes(column);
    const joined = (name) => [...new Set([...(state[name] ?? []), ...(view[name] ?? []).filter(isNew)])];
    write(key, {
      ...state,
      selectedColumns: joined("selectedColumns"),
      columnOrder: joined("columnOrder"),
      columnWidths: { ...view.columnWidths, ...state.columnWidths },
    });
    write(offeredKey, [...new Set([...(offered ?? []), ...(view.columnOrder ?? [])])]);
  }
})();
