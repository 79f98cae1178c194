// The floors of the house that docs/development.md draws. `npm run lint` holds the source to them.

/** Each list runs from the top floor down. A floor imports only from those below it, and not from its neighbours. */
const HOUSES = {
  src: [
    ['cli/'],
    ['index.ts', 'report/'],
    ['commands/'],
    ['engine/'],
    ['source/', 'target/'],
    ['plan/'],
    ['runtime/'],
    ['config/'],
    ['catalog/'],
    ['pg/'],
    ['programs.ts'],
    ['errors.ts', 'lists.ts', 'nearest.ts'],
  ],
  'src/commands': [['cutover/', 'pull/', 'check/', 'masks/'], ['schema/'], ['dump/']],
  'src/engine': [
    ['loop/'],
    ['tracker/'],
    ['probe/'],
    ['large-objects/', 'sequences.ts', 'pass/'],
    ['scanner/', 'survey/'],
    ['run.ts'],
  ],
  'src/target': [['constraints/'], ['rows/'], ['schema/'], ['state/']],
};

/** The only files of the engine that may be imported from outside it. */
const DOORS = 'run|sequences|(survey|pass|probe|tracker|loop|large-objects)/index';

const floorRules = Object.entries(HOUSES).flatMap(([house, floors]) =>
  floors.flatMap((rooms, level) =>
    rooms.map((room) => ({
      name: 'imports-run-downward',
      from: { path: `^${house}/${room}` },
      to: {
        path: floors.slice(0, level + 1).flatMap((each) => each.map((other) => `^${house}/${other}`)),
        pathNot: `^${house}/${room}`,
      },
    })),
  ),
);

export default {
  forbidden: [
    ...floorRules,
    { name: 'no-circles', from: {}, to: { circular: true } },
    {
      name: 'enter-by-a-door',
      from: { pathNot: '^src/engine/' },
      to: { path: '^src/engine/', pathNot: `^src/engine/(${DOORS})[.]ts$` },
    },
    {
      name: 'one-importer-of-the-driver',
      from: { pathNot: '^src/pg/driver[.]ts$' },
      to: { path: '^node_modules/postgres/' },
    },
    { name: 'every-import-is-found', from: {}, to: { couldNotResolve: true } },
  ].map((rule) => ({ ...rule, severity: 'error' })),
  options: {
    // Imports of types count too.
    tsPreCompilationDeps: true,
    doNotFollow: { path: 'node_modules' },
    enhancedResolveOptions: { exportsFields: ['exports'], conditionNames: ['import', 'node', 'default'] },
  },
};
