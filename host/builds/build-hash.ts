import { createHash } from 'node:crypto'
import type { SurveyedFile, SurveyedLink } from './survey.ts'

export const HASH_LENGTH = 20

export interface HashedFile extends SurveyedFile {
  readonly hash: string
}

/** Names a build by its contents, whether they came in a folder or a zip. */
export function hashOfBuild(files: readonly HashedFile[], links: readonly SurveyedLink[]): string {
  const lines = [
    ...files.map(({ path, hash, executable }) => `${path}\0${hash} ${executable}`),
    ...links.map(({ path, target }) => `${path}\0${target}`),
  ]
  return createHash('sha256').update(lines.sort().join('\n')).digest('hex').slice(0, HASH_LENGTH)
}
