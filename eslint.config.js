import js from '@eslint/js';
import { createNodeResolver, importX } from 'eslint-plugin-import-x';
import { defineConfig, globalIgnores } from 'eslint/config';
import ts from 'typescript-eslint';

/** Each top-level folder, and the others that it may import. */
const layers = {
  grid: [],
  fs: ['grid'],
  sftp: ['fs', 'grid'],
  admin: ['fs', 'grid'],
  cmd: ['admin', 'sftp', 'fs', 'grid'],
};
const folders = Object.keys(layers);
const root = import.meta.dirname;

const zones = folders.map((folder) => ({
  target: folder,
  from: [...folders, 'tests', 'dist'].filter((other) => other !== folder && !layers[folder].includes(other)),
  message: `${folder}/ may import only ${[folder, ...layers[folder]].map((name) => `${name}/`).join(', ')}.`,
}));

const commandsOnly = 'Only cmd/ reads the arguments or ends the process.';
const compiledCode = { regex: '^#', message: 'Import source by its relative path; # names are for tests.' };

export default defineConfig(
  globalIgnores(['dist/', '.venv/', '**/*.as.ts']),
  js.configs.recommended,
  {
    files: folders.map((folder) => `${folder}/**/*.{ts,tsx}`),
    extends: [ts.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: root } },
    plugins: { 'import-x': importX },
    settings: {
      'import-x/extensions': ['.ts', '.tsx'],
      'import-x/parsers': { '@typescript-eslint/parser': ['.ts', '.tsx'] },
      'import-x/resolver-next': [createNodeResolver({ extensionAlias: { '.js': ['.ts', '.tsx', '.js'] } })],
    },
    rules: {
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
      '@typescript-eslint/restrict-template-expressions': [
        'error',
        { allowNumber: true, allowAny: false, allowBoolean: false, allowNullish: false, allowRegExp: false },
      ],
      'import-x/no-cycle': ['error', { ignoreExternal: true }],
      'import-x/no-restricted-paths': ['error', { basePath: root, zones }],
      'max-lines': ['error', 400],
      'no-restricted-imports': ['error', { patterns: [compiledCode] }],
    },
  },
  {
    files: folders.filter((folder) => folder !== 'cmd').map((folder) => `${folder}/**/*.{ts,tsx}`),
    rules: {
      'no-restricted-properties': [
        'error',
        ...['exit', 'argv'].map((property) => ({ object: 'process', property, message: commandsOnly })),
      ],
      'no-restricted-imports': [
        'error',
        {
          patterns: [
            compiledCode,
            { regex: '^(node:)?process$', importNames: ['exit', 'argv'], message: commandsOnly },
          ],
        },
      ],
    },
  },
  { files: ['tests/**/*.{ts,tsx}'], extends: [ts.configs.recommended] },
);
