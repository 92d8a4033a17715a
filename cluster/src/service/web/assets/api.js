// Asks the coordinator, and asks the user for the token when the coordinator wants one.

import { byId } from "./dom.js";

const TOKEN = "ovate-token";

/** While the form is shown, what every request waits for. */
let signingIn = null;

/** The JSON at `api/PATH`. The message of what it throws is for the user. */
export async function get(path, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value !== undefined);
  return (await request(`api/${path}?${new URLSearchParams(given)}`)).json();
}

export const post = (path) => request(`api/${path}`, "POST");

async function request(url, method = "GET") {
  for (;;) {
    await signingIn;
    const token = sessionStorage.getItem(TOKEN);
    byId("sign-out").hidden = token === null;
    const headers = token === null ? {} : { authorization: `Bearer ${token}` };
    const response = await fetch(url, { method, headers }).catch(() => {
      throw new Error("The coordinator does not answer.");
    });
    if (response.ok) return response;
    if (response.status !== 401) {
      throw new Error((await response.text()).trim() || `HTTP ${response.status}`);
    }
    if (token === sessionStorage.getItem(TOKEN)) signingIn ??= signIn(token !== null);
  }
}

async function signIn(wasRefused) {
  const [form, field] = [byId("sign-in"), byId("token")];
  sessionStorage.removeItem(TOKEN);
  for (const id of ["main", "trouble", "sign-out"]) byId(id).hidden = true;
  byId("wrong-token").hidden = !wasRefused;
  form.hidden = false;
  field.focus();
  await new Promise((resolve) => {
    form.onsubmit = (event) => {
      event.preventDefault();
      resolve();
    };
  });
  sessionStorage.setItem(TOKEN, field.value.trim());
  form.reset();
  form.hidden = true;
  signingIn = null;
}

byId("sign-out").onclick = () => {
  sessionStorage.removeItem(TOKEN);
  location.reload();
};
