// Browser storage that falls back to memory when it is blocked or full.

function store(area) {
  const memory = new Map();
  return {
    get(key) {
      try {
        return memory.get(key) ?? window[area].getItem(`tamis.${key}`);
      } catch {
        return null;
      }
    },
    set(key, text) {
      memory.delete(key);
      try {
        // Removed first, so that a value too large to keep does not leave an older one behind.
        window[area].removeItem(`tamis.${key}`);
        if (text != null) window[area].setItem(`tamis.${key}`, text);
      } catch {
        memory.set(key, text);
      }
    },
  };
}

export const forBrowser = store("localStorage");
export const forTab = store("sessionStorage");
