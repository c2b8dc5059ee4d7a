// Short forms of the requests that views make.

import { request } from "./http.js";

export const get = (path, query, signal) => request("GET", path, { query, signal });
export const post = (path, body, signal) => request("POST", path, { body, signal });
export const remove = (path) => request("DELETE", path);

export function uploadDataset(file, signal) {
  const form = new FormData();
  form.append("file", file);
  return post("/datasets", form, signal);
}

/** Rows to ask for in one plot: a little over one for each pixel. The service keeps the extremes. */
export const POINTS = 1500;
