// The page's address holds the run and the reader's choices, so that a reload or a link shows the same view.

const USUAL = {
  variable: "",
  x: "",
  y: "",
  hidden_chains: [],
  hidden_components: [],
  warmup: false,
  search: "",
  sort: "rhat",
  reverse: false,
};

export function readAddress() {
  const query = new URLSearchParams(location.search);
  const read = (name, usual) =>
    Array.isArray(usual) ? query.getAll(name) : usual === false ? query.get(name) === "true" : query.get(name) ?? usual;
  return Object.fromEntries(Object.entries(USUAL).map(([name, usual]) => [name, read(name, usual)]));
}

export function writeAddress(choices) {
  const { search } = document.querySelector("nav [aria-current=page]") ?? location;
  const run = new URLSearchParams(search).get("run");
  const query = new URLSearchParams(run === null ? {} : { run });
  for (const [name, usual] of Object.entries(USUAL)) {
    for (const value of [choices[name]].flat()) if (value !== usual) query.append(name, value);
  }
  const wanted = query.size ? `?${query}` : "";
  if (wanted !== location.search) history.replaceState(null, "", `/${wanted}`);
}
