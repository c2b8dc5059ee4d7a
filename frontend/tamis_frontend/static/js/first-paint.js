// A blocking script, so that a dark page never flashes white. ui/theme.js takes over afterwards.
{
  let theme = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  try {
    theme = localStorage.getItem("tamis.theme") ?? theme;
  } catch {
    // Storage is blocked: follow the system.
  }
  document.documentElement.dataset.theme = theme;
}
