// The filter keeps the items that hold every word typed. It reads text, and never writes markup.
"use strict";
for (const section of document.querySelectorAll("section:has(.filter)")) {
	const maxShown = 200; // laying out thousands of matches would stall the typing
	const input = section.querySelector("input");
	const output = section.querySelector("output");
	const items = [...section.querySelectorAll(".item")];
	/** @type {string[] | undefined} */
	let texts;
	section.querySelector(".filter").hidden = false;
	input.addEventListener("input", () => {
		texts ??= items.map(item => item.textContent.toLowerCase());
		const words = input.value.toLowerCase().split(/\s+/).filter(Boolean);
		const filtering = words.length > 0;
		let matches = 0;
		items.forEach((item, i) => {
			const match = words.every(word => texts[i].includes(word));
			matches += Number(match);
			item.hidden = filtering && (!match || matches > maxShown);
		});
		section.classList.toggle("filtering", filtering);
		for (const more of section.querySelectorAll(".more")) {
			more.open = filtering;
		}
		const cut = matches > maxShown ? `; the first ${maxShown} are shown` : "";
		output.textContent = filtering ? `${matches} of ${items.length} match${cut}` : "";
	});
}
