// The project's two promises. They share one test file so that the release is built only once.
import { describe } from 'vitest';
import { quietCluster } from '../support/index.js';
import { testInterface } from './interface.js';
import { testStoredData } from './stored-data.js';
import { buildRelease } from './support.js';

const [needRelease, sourceServer] = await Promise.all([buildRelease(), quietCluster()]);

describe('a program written against the release', () => testInterface(needRelease));
describe('what the release stored', () => testStoredData(needRelease, sourceServer));
