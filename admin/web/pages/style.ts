export const STYLE = `
:root {
  color-scheme: light dark;
  --page: #f6f7f9; --card: #fff; --line: #dfe3e8; --text: #1c232b; --muted: #5c6774; --hover: #eef2f6;
  --accent: #0b62c4; --on-accent: #fff; --good: #17753a; --bad: #bb2430;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #12161b; --card: #1a2027; --line: #2e3741; --text: #e3e8ee; --muted: #97a3b0; --hover: #232b34;
    --accent: #6cb0ff; --on-accent: #0c1723; --good: #5fd08a; --bad: #ff8a8f;
  }
}
* { box-sizing: border-box; }
[hidden] { display: none !important; }
body { margin: 0; background: var(--page); color: var(--text); font: 15px/1.5 system-ui, sans-serif; }
header { background: var(--card); border-bottom: 1px solid var(--line); }
header nav, main { max-width: 66rem; margin: 0 auto; padding: .75rem 1.25rem; }
header nav { display: flex; justify-content: space-between; }
header a:first-child { color: inherit; font-weight: 650; }
main { padding-bottom: 4rem; }
h1 { font-size: 1.4rem; margin: 1rem 0 .25rem; overflow-wrap: anywhere; }
h2 { font-size: 1rem; margin: 2rem 0 .6rem; }
h1 .muted, h2 .muted { font-weight: 400; }
p { margin: .25rem 0 1rem; }
a { color: var(--accent); text-decoration: none; }
a:hover { text-decoration: underline; }
code { font: .85rem ui-monospace, monospace; overflow-wrap: anywhere; white-space: pre-wrap; }
.muted, th, dt, .empty { color: var(--muted); }
.good { color: var(--good); }
.bad, #message.bad { color: var(--bad); }
.card { background: var(--card); border: 1px solid var(--line); border-radius: 8px; overflow: hidden; }
.empty { padding: 2rem; text-align: center; }
.bar { display: flex; flex-wrap: wrap; gap: .5rem; margin: 0 0 1rem; align-items: center; }
.bar input { flex: 1 1 16rem; }
input, button, .button {
  font: inherit; color: inherit; background: var(--card); padding: .4rem .85rem;
  border: 1px solid var(--line); border-radius: 6px;
}
button, .button { cursor: pointer; white-space: nowrap; }
button:hover, .button:hover, tbody tr:hover { background: var(--hover); text-decoration: none; }
button.primary { background: var(--accent); border-color: var(--accent); color: var(--on-accent); }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 1px; }
table { width: 100%; border-collapse: collapse; }
th, td { padding: .5rem .85rem; text-align: left; overflow-wrap: anywhere; }
th { font-size: .8rem; font-weight: 600; white-space: nowrap; }
td { border-top: 1px solid var(--line); }
.number, .actions { text-align: right; }
.number, .tight, time { white-space: nowrap; font-variant-numeric: tabular-nums; }
.name { width: 100%; }
.name > * { display: flex; gap: .6rem; align-items: center; }
.name bdi { white-space: pre-wrap; }
svg { flex: none; width: 18px; height: 18px; fill: none; stroke: var(--muted); stroke-width: 1.4; stroke-linejoin: round; }
svg.folder { stroke: var(--accent); fill: var(--accent); fill-opacity: .2; }
.actions { white-space: nowrap; }
.actions > * { background: none; border: 0; padding: .2rem .3rem; font-size: .85rem; color: var(--muted); }
.actions > :hover { color: var(--accent); text-decoration: underline; }
.actions > [data-action=delete]:hover { color: var(--bad); }
dl.card { display: grid; grid-template-columns: max-content 1fr; gap: .6rem 1.5rem; padding: 1rem; }
dd { margin: 0; min-width: 0; }
progress { accent-color: var(--accent); vertical-align: middle; }
#message {
  position: fixed; left: 50%; bottom: 1.25rem; transform: translateX(-50%); width: max-content; max-width: 90vw;
  padding: .6rem 1rem; margin: 0; overflow-wrap: anywhere; box-shadow: 0 4px 16px #0003;
}
dialog.card { color: inherit; width: 28rem; padding: 1.25rem; overflow-wrap: anywhere; }
dialog::backdrop { background: #0007; }
dialog input { width: 100%; margin-bottom: 1rem; }
dialog .bar { flex-direction: row-reverse; margin: 0; }
.dropping main { outline: 2px dashed var(--accent); outline-offset: -6px; }
@media (max-width: 56rem) {
  .extra { display: none; }
  tr:has(.actions) { display: grid; grid-template-columns: 1fr auto; }
  th.actions { display: none; }
  td.actions { grid-column: 1 / -1; border: 0; padding: 0 .55rem .5rem; text-align: left; white-space: normal; }
  dl.card { grid-template-columns: 1fr; gap: .2rem; }
}
`;
