// Loads plotly.js when a page first needs it: it is large, and the forms and lists do without it.

let loaded;

export function loadPlotly() {
  loaded ??= new Promise((resolve, reject) => {
    const script = document.createElement("script");
    script.src = "static/plotly.min.js";
    script.onload = () => resolve(window.Plotly);
    script.onerror = () => {
      loaded = null;
      script.remove();
      reject(
        Object.assign(new Error("The plotting library did not load. Check that the service is running."), {
          status: 0,
        }),
      );
    };
    document.head.append(script);
  });
  return loaded;
}

/** Users' text for a Plotly label, which would otherwise read it as HTML. Never put it in a hovertemplate. */
export const plain = (text) => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
