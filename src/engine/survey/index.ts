// The door for looking at both sides: which tables there are, what their plans are, and what the state says of them.
export { refuseReadOnlyTarget } from './identity.js';
export { rememberHidden } from './screen.js';
export { readStates, storedState, type Survey } from './survey.js';
export { Surveyor, type SurveyOptions } from './surveyor.js';
export { readSourceCatalog, type SourceCatalog } from './source-catalog.js';
