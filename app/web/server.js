// Talking to the server, which keeps the work. `state` is its copy here.

export const state = { revision: 0, stale: [], alert: "" };
let show, sending = Promise.resolve(), unanswered = 0;

export const setup = () => state.work.setups[state.work.kind];
export const address = (route, query = {}) => `/${route}${location.search}&${new URLSearchParams(query)}`;

// For what only this page knows: an upload's progress, or a request that failed.
export function tell(parts) {
  Object.assign(state, parts);
  show();
}

export async function request(route, query, init) {
  const response = await fetch(address(route, query), init);
  if (response.ok) return response;
  throw new Error(response.status === 400 ? (await response.json()).problem : await response.text());
}

// In the order in which they were made.
export function ask(action) {
  unanswered += 1;
  sending = sending
    .then(async () => (await request("state", {}, { method: "POST", body: JSON.stringify(action) })).json())
    .then(({ revision }) => (state.awaited = revision), (error) => (state.alert = error.message))
    .then(() => {
      unanswered -= 1;
      settle();
    });
  return sending;
}

function patched(content, patch) {
  if (patch?.constructor !== Object) return patch;
  const changes = Object.entries(patch).map(([key, value]) => [key, patched(content?.[key], value)]);
  return Object.fromEntries(Object.entries({ ...content, ...Object.fromEntries(changes) }).filter(([, value]) => value !== null));
}

// A merge patch, in which null removes a key. It shows at once, so that the next can build on it.
export function changeWork(patch) {
  ask({ change: patch });
  tell({ work: patched(state.work, patch), waiting: true });
}
export const change = (patch) => changeWork({ setups: { [state.work.kind]: patch } });

// The server's work and reading are taken once they have all of this page's changes.
function settle() {
  state.waiting = unanswered > 0 || state.revision < state.awaited;
  if (!state.waiting) state.work = state.confirmed;
  if (!state.reading || !(state.waiting || state.stale.includes("reading"))) state.reading = state.latest;
  if (state.work) show();
}

export async function follow(onChange) {
  show = onChange;
  for (;;) {
    try {
      const { work, reading, ...parts } = await (await request("state", { after: state.revision })).json();
      Object.assign(state, parts, { lost: false }, work && { confirmed: work }, reading !== undefined && { latest: reading });
    } catch {
      state.lost = true;
      await new Promise((resume) => setTimeout(resume, 1000));
    }
    settle();
  }
}
