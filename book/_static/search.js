// Searches the PASSAGES that lensbook/publishing/search.py writes, in place of Sphinx's search of
// whole pages. Search, Stemmer and stopwords come from Sphinx's scripts.
(function () {
  const EXCERPT = 260; // characters
  const LEAD = 70; // characters of an excerpt that may come before the match
  // A number such as 2.14, or a run of letters and then digits. So "fig7" and "m200" are two words.
  const WORD = /\d+(?:\.\d+)*|\p{Letter}+/gu;
  const SYNONYMS = new Map([["figure", "fig"], ["figs", "fig"], ["equation", "eq"], ["eqs", "eq"]]);
  // American spellings, and the book's own.
  const SPELLINGS = [
    [/^artifact/, "artefact"],
    [/^center/, "centre"],
    [/(?<=\w{3})iz(?=ation|e|ing)/, "is"],
  ];
  // Further names of some definitions.
  const SYMBOLS = {
    Convergence: ["kappa", "κ"],
    Shear: ["gamma", "γ"],
    Distortion: ["delta", "δ"],
    "NFW halo": ["NFW"],
    "Nonlinear method, iteration": ["nonlinear"],
  };
  // What a passage scores if its title is the query. A definition beats a section of the same name.
  const EXACT = { definition: 400, figure: 400, equation: 400, section: 100, object: 60 };

  const stemmer = new Stemmer();
  const stems = new Map();
  const stopped = new Set(stopwords);

  const british = (word) => SPELLINGS.reduce((spelt, pair) => spelt.replace(...pair), word);

  function stem(word) {
    const lower = word.toLowerCase();
    if (!stems.has(lower)) {
      stems.set(lower, SYNONYMS.get(lower) ?? stemmer.stemWord(british(lower)));
    }
    return stems.get(lower);
  }

  // The words of a text that matter, each with its stem and its place.
  function words(text) {
    return [...text.matchAll(WORD)]
      .filter((match) => !stopped.has(match[0].toLowerCase()))
      .map((match) => ({ stem: stem(match[0]), start: match.index, length: match[0].length }));
  }

  const stemsOf = (text) => words(text).map((word) => word.stem);

  // The indices in a list of stems at which the whole query stands as a phrase.
  function phrases(found, query) {
    return [...found.keys()].filter((i) => query.every((wanted, k) => found[i + k] === wanted));
  }

  // The names by which a passage goes: "Point-spread function (PSF)" has two, and so has "a.b.c".
  function names(passage) {
    if (passage.kind === "definition") {
      return [passage.title, ...passage.title.split(/[(),]/), ...(SYMBOLS[passage.title] ?? [])];
    }
    if (passage.kind === "object") return [passage.title, passage.title.split(".").pop()];
    if (passage.kind === "equation") return [passage.title, passage.title.replace("Eq.", "")];
    return [passage.title];
  }

  // How well a passage answers the query, or 0 if it lacks one of the query's words.
  function score(passage, query) {
    const title = stemsOf(passage.title);
    const prose = stemsOf(passage.prose.join(" "));
    const present = new Set([...title, ...prose, ...stemsOf(passage.unquoted)]);
    const isNamed = names(passage).some((name) => stemsOf(name).join() === query.join());
    if (!isNamed && !query.every((wanted) => present.has(wanted))) return 0;
    // The paragraph before an equation belongs to a section too, which will be found in its place.
    if (passage.kind === "equation" && !isNamed) return 0;

    let total = 1;
    total += 10 * Math.log1p(phrases(prose, query).length);
    total += 2 * query.filter((wanted) => prose.includes(wanted)).length;
    if (phrases(title, query).length) total += 25;
    if (passage.kind === "definition") total *= 1.5;
    if (passage.kind === "object") total *= 0.4;
    return isNamed ? total + EXACT[passage.kind] : total;
  }

  // The passages that answer the query, best first.
  function ranked(query) {
    if (!query.length) return [];
    return PASSAGES.map((passage) => ({ passage, score: score(passage, query) }))
      .filter((result) => result.score > 0)
      .sort((a, b) => b.score - a.score)
      .map((result) => result.passage);
  }

  // An unfinished word, such as "magnif", stands for the commonest word that begins with it.
  function completed(query) {
    const counts = new Map();
    for (const passage of PASSAGES) {
      for (const found of stemsOf([...names(passage), ...passage.prose, passage.unquoted].join(" "))) {
        counts.set(found, (counts.get(found) ?? 0) + 1);
      }
    }
    return query.map((wanted) => {
      if (counts.has(wanted) || /\d/.test(wanted)) return wanted;
      const longer = [...counts.keys()].filter((found) => found.startsWith(wanted));
      return longer.sort((a, b) => counts.get(b) - counts.get(a))[0] ?? wanted;
    });
  }

  // The paragraph that best matches the query, and the character at which the match begins.
  function bestMatch(passage, query) {
    let best = { text: passage.prose[0] ?? "", start: 0, merit: 0 };
    if (passage.kind === "definition" && phrases(stemsOf(passage.title), query).length) return best;
    for (const text of passage.prose) {
      const found = words(text);
      const foundStems = found.map((word) => word.stem);
      const phrase = phrases(foundStems, query)[0];
      const shared = query.filter((wanted) => foundStems.includes(wanted)).length;
      const merit = phrase === undefined ? shared : shared + 1;
      if (merit <= best.merit) continue;
      const first = phrase ?? foundStems.findIndex((each) => query.includes(each));
      best = { text, start: found[first].start, merit };
    }
    return best;
  }

  // Whole words from around the best match.
  function excerpt(passage, query) {
    const { text, start } = bestMatch(passage, query);
    const from = start < EXCERPT - LEAD ? 0 : text.lastIndexOf(" ", start - LEAD) + 1;
    const end = text.indexOf(" ", from + EXCERPT);
    const opening = from > 0 ? "… " : "";
    return end < 0 ? opening + text.slice(from) : `${opening}${text.slice(from, end)} …`;
  }

  function add(parent, tag, properties) {
    return parent.appendChild(Object.assign(document.createElement(tag), properties));
  }

  function addHighlighted(parent, text, query) {
    let done = 0;
    for (const word of words(text).filter((each) => query.includes(each.stem))) {
      parent.append(text.slice(done, word.start));
      done = word.start + word.length;
      add(parent, "span", { className: "highlighted", textContent: text.slice(word.start, done) });
    }
    parent.append(text.slice(done));
  }

  Search.performSearch = (typed) => {
    const query = completed(stemsOf(typed));
    const results = ranked(query);
    const box = document.getElementById("search-results");
    const summary = results.length
      ? `Found in ${results.length} ${results.length === 1 ? "place" : "places"}.`
      : "No part of the book has all of these words. Check their spelling, or try fewer.";
    add(box, "p", { className: "search-summary", textContent: summary });
    const list = add(box, "ul", { className: "search" });
    for (const passage of results) {
      const item = add(list, "li");
      add(item, "a", { href: passage.url, textContent: passage.title });
      if (passage.page !== passage.title) {
        add(item, "span", { className: "search-page", textContent: passage.page });
      }
      addHighlighted(add(item, "p", { className: "context" }), excerpt(passage, query), query);
    }
  };
})();
