import type { Survey } from './survey.ts'

/** Runs `work` on all that a plugin holds. A zip is surveyed from outside, so it is opened for just that long. */
export async function withContents<T>(
  survey: Survey,
  label: string,
  work: (contents: Survey) => Promise<T>,
): Promise<T> {
  if (!survey.zip || survey.problem) return work(survey)
  return (await import('./zip-contents.ts')).withZipContents(survey, label, work)
}
