// Show the plot and the table that a section's menus choose. A plot is drawn when it is first wanted.
for (const section of document.querySelectorAll("section:has(.plots)")) {
  const plots = JSON.parse(section.querySelector("script").textContent);
  const menus = [...section.querySelectorAll("select")];
  const holders = new Map();

  const show = () => {
    const key = menus.map((menu) => menu.value).join(",");
    for (const [other, holder] of holders) {
      holder.hidden = other !== key;
    }
    for (const part of section.querySelectorAll("[data-choice]")) {
      part.hidden = part.dataset.choice !== key;
    }
    if (!holders.has(key)) {
      holders.set(key, section.querySelector(".plots").appendChild(document.createElement("div")));
      if (key in plots) drawPlot(plots[key], holders.get(key));
      else holders.get(key).textContent = "There is no plot for this choice.";
    }
  };

  menus.forEach((menu) => menu.addEventListener("change", show));
  show();
}
